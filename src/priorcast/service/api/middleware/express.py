"""A way past the router for the one request that comes by the thousand: a single update."""

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from priorcast.service.api.routes.observations import post_observations, router


class Express:
    """The router and the layers around it would slow an update: see `benchmarks/store.py`.

    It belongs inside `Admission`, which guards the request and turns its errors into problems. A
    path with an escape in it goes the usual way, to the same function.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        routes = [route for route in router.routes if isinstance(route, APIRoute)]
        [self.route] = [route for route in routes if route.endpoint is post_observations]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        plain = scope.get("method") == "POST" and b"%" not in (scope.get("raw_path") or b"%")
        if plain and (match := self.route.path_regex.match(scope["path"])):
            scope["route"], scope["path_params"] = self.route, match.groupdict()
            response = await post_observations(Request(scope, receive))
            await response(scope, receive, send)
        else:
            await self.app(scope, receive, send)
