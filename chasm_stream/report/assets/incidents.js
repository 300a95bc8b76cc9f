// The incidents of a run with a budget. Choosing one shows its rarest page.

function listIncidents(onChoose) {
  const alarms = new Map(content.alarms.map((alarm) => [alarm.id, alarm]));
  const { listed, total, paged, budget } = content.incidents;
  const more = listed.length < total ? ` The ${listed.length} rarest are listed.` : "";
  byId("incident-totals").textContent = `${counted(total, "incident")}${budget ? `, ${paged.toLocaleString("en")} paged at ${budget}` : ""}.${more}`;
  byId("incident-rows").append(...listed.map((incident) => {
    const rarest = alarms.get(incident.alarm);
    const row = element(
      "tr",
      { class: incident.paged ? "critical" : "info", ...(rarest && { tabindex: 0 }) },
      element("td", {}, element("span", { class: `badge ${incident.paged ? "critical" : "info"}` }, incident.paged ? "paged" : "quiet")),
      element("td", {}, timeText(Date.parse(incident.opened))),
      element("td", {}, incident.closed ? timeText(Date.parse(incident.closed)) : "still open"),
      element("td", {}, incident.key_count.toLocaleString("en")),
      element("td", { class: "prose" }, incident.summary),
    );
    if (rarest) {
      row.onclick = () => onChoose(rarest);
      row.onkeydown = (event) => { if (event.key === "Enter") onChoose(rarest); };
    }
    return row;
  }));
  byId("incidents").hidden = false;
  byId("incident-table").hidden = !total;
}
