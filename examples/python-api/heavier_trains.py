"""What would trains that are a tenth heavier cost on São Paulo's Line 4?"""

import pandas

from metropace.studies import compare, load_site, simulate

today = load_site("sao-paulo-line4")
heavier = today.with_settings(train={"mass_t": 420})

study = {"controllers": ["conventional", "coasting"], "trains": [12], "seeds": range(3), "duration_s": 1200}
before = simulate(today, **study)
after = simulate(heavier, **study)

for warning in before.warnings + after.warnings:
    print("Warning:", warning)

print("Today, as the mean of the seeds:")
runs = pandas.DataFrame(before.runs)
print(runs.groupby("controller")[["traction_kwh_per_km", "passenger_time_s"]].mean().round(1))

print("With heavier trains:")
for row in compare(after, baseline=before):
    print(
        f"{row.controller}: {row.traction_change_percent:+.1f} ±{row.traction_change_ci_percent:.1f} % "
        f"traction energy per km, {row.passenger_time_change_percent:+.1f} % passenger time"
    )
