"""Study a monthly series: from a level, to trend and harmonics, to a Bayesian `trend_ar`.

Usage: python examples/monthly_study.py http://127.0.0.1:8000
"""

import sys

import numpy as np

import priorcast

client = priorcast.Client(sys.argv[1])  # a key, if one is needed, is in PRIORCAST_KEY

# Twelve simulated years: a wandering trend, and a season made of harmonics 1 and 2.
rng = np.random.default_rng(3)
angle = 2 * np.pi * np.arange(144) / 12
y = 100 + np.cumsum(rng.normal(0.4, 0.5, 144)) + 14 * np.sin(angle) + 4 * np.cos(2 * angle)
y += rng.normal(0, 1.5, 144)


def fit(name, model):
    result = client.fit(y, model=model, include=["harmonics", "residuals"])
    pattern = result["residuals"]["ljung_box"]["p_value"]
    print(f"{name:<20} log likelihood {result['log_likelihood']:7.1f}  Ljung-Box p {pattern:.2f}")
    return result


def seasonal_model(harmonics, discounts):
    trend = {"type": "trend", "order": 2, "discount": discounts["trend"]}
    season = {"type": "seasonal", "period": 12, "harmonics": harmonics}
    return {"type": "dlm", "components": [trend, {**season, "discount": discounts["seasonal"]}]}


every = [1, 2, 3, 4, 5, 6]
fit("Level", {"type": "dlm", "components": [{"type": "trend", "order": 1, "discount": 0.8}]})
fit("Trend and harmonics", seasonal_model(every, {"trend": 0.9, "seasonal": 0.9}))

to_tune = seasonal_model(every, {"trend": "auto", "seasonal": "auto"})
discounts = client.request("POST", "/v1/tune", {"y": y, "model": to_tune})["discounts"]
tuned = fit("Tuned discounts", seasonal_model(every, discounts))

kept = [each["harmonic"] for each in tuned["harmonics"] if each["retention"] > 0.99]
fit("Reduced", seasonal_model(kept, discounts))
print("Discounts:", ", ".join(f"{name} {value:.3f}" for name, value in discounts.items()))
print("Harmonics kept:", kept)

# An autoregression is not told the period, and finds it in its roots. Sampling is always a job.
model = {"type": "trend_ar", "order": 6, "sampler": {"chains": 4, "seed": 0}}
posterior = client.fit(y, model=model)["posterior"]
for root in posterior["roots"]["complex"]:
    period, modulus = root["period"]["quantiles"], root["modulus"]["mean"]
    print(
        f"trend_ar cycle of {period['0.5']:.1f} months "
        f"({period['0.025']:.1f} to {period['0.975']:.1f}), modulus {modulus:.2f}"
    )
