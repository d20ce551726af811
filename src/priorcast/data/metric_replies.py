"""The replies of Prometheus and of CloudWatch to a query, as the rows of a table."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any, NamedTuple

from priorcast.errors import InvalidInput

_NO_NUMBERS = ("+Inf", "-Inf")  # which Prometheus gives for a division by zero


class Metric(NamedTuple):
    id: str
    labels: dict[str, Any]
    times: list[Any]
    values: list[Any]


def metrics_in(reply: dict[str, Any]) -> list[Metric] | None:
    """Return the series of such a reply; None for any other object."""
    if reply.get("status") == "error" and "errorType" in reply:
        detail = (
            f"The body is Prometheus' report of a failed query: {str(reply.get('error'))[:200]}"
        )
        raise InvalidInput("no_values", detail)
    data = reply.get("data", reply)
    from_prometheus = isinstance(data, dict) and data.keys() >= {"resultType", "result"}
    if not from_prometheus and "MetricDataResults" not in reply:
        return None
    service = "Prometheus" if from_prometheus else "CloudWatch"
    try:
        if from_prometheus:
            metrics = list(map(_of_prometheus, data["result"]))
        else:
            metrics = _of_cloudwatch(reply["MetricDataResults"])
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, OSError):
        detail = f"The body looks like a reply from {service}, but not every series in it has "
        detail += "times and values in pairs. Send the reply to a query for a range, unchanged."
        raise InvalidInput("unreadable_file", detail) from None
    if not any(metric.times for metric in metrics):
        raise InvalidInput("no_values", f"The reply from {service} is empty. Widen the query.")
    return metrics


def _of_prometheus(result: dict[str, Any]) -> Metric:
    """A series is named by all its labels, so that each later reply names it alike."""
    labels = dict(sorted(result["metric"].items()))
    name = labels.pop("__name__", "")
    pairs = ",".join(f"{label}={value}" for label, value in labels.items())
    samples = result["values"] if "values" in result else [result["value"]]
    return Metric(
        f"{name}{{{pairs}}}" if pairs else name or "y",
        labels,
        [_stamp(time) for time, _ in samples],
        [None if value in _NO_NUMBERS else value for _, value in samples],
    )


def _of_cloudwatch(results: list[dict[str, Any]]) -> list[Metric]:
    """A series is named by its label, and also by its query's id if others share the label."""
    queries = Counter(label for label, _ in {(each.get("Label"), each["Id"]) for each in results})
    metrics = []
    for each in results:
        label = each.get("Label")
        name = f"{each['Id']}/{label}" if label and queries[label] > 1 else label or each["Id"]
        samples = list(zip(each["Timestamps"], each["Values"], strict=True))
        metrics.append(Metric(name, {}, [_stamp(t) for t, _ in samples], [v for _, v in samples]))
    return metrics


def _stamp(time: str | float) -> str:
    if isinstance(time, str):
        return time
    moment = datetime.fromtimestamp(time, UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"
