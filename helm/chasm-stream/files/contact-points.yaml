# The types of contact point that the chart can make. Grafana refuses one without a whole set of `needs`.
discord: {needs: [[url]]}
email: {needs: [[addresses]]}
googlechat: {needs: [[url]]}
oncall: {needs: [[url]]}
opsgenie:
  needs: [[apiKey]]
  defaults: {message: "{{ (index .Alerts 0).Annotations.summary }}"}
pagerduty:
  needs: [[integrationKey]]
  # Grafana's own defaults send every alert as critical, with its labels for a title and no link.
  defaults:
    severity: "{{ .CommonLabels.severity }}"
    summary: "{{ (index .Alerts 0).Annotations.summary }}"
    client: chasm-stream
    client_url: "{{ or (index .Alerts 0).Annotations.console_url .ExternalURL }}"
slack: {needs: [[url], [token, recipient]]}
teams: {needs: [[url]]}
telegram: {needs: [[bottoken, chatid]]}
victorops: {needs: [[url]]}
webhook: {needs: [[url]]}
