"""The explainer: it writes the `report` of a change, and no state. Real feeds alarm often, so it is compiled.

`alternatives` and `verdict` find the kind and start of a chart's alarm in the `diagnosis`. `explanation`
then names the channels by their `involvement`, and gives them `figures` from the `latest_rows`.
"""
