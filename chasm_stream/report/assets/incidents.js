// The file's incidents. Choosing one shows its rarest page, and choosing one of its keys shows that key's.

const KEYS_AT_FIRST = 6;

function listIncidents(onChoose) {
  const alarms = new Map(content.alarms.map((alarm) => [alarm.id, alarm]));
  const { listed, total, paged, budget } = content.incidents;
  const more = listed.length < total ? ` The ${listed.length} rarest are listed.` : "";
  byId("incident-totals").textContent = `${counted(total, "incident")}${budget ? `, ${paged.toLocaleString("en")} paged at ${budget}` : ""}.${more}`;
  byId("incident-rows").append(...listed.map((incident) => {
    const pages = incident.alarms.map((id) => alarms.get(id)).filter(Boolean);
    const outcomes = Object.entries(incident.outcomes).map(([name, count]) => `${count.toLocaleString("en")} ${OUTCOMES[name]}`);
    const row = element(
      "tr",
      { class: incident.paged ? "critical" : "info" },
      element("td", {}, element("span", { class: `badge ${incident.paged ? "critical" : "info"}` }, incident.paged ? "paged" : "quiet")),
      element("td", { "data-label": "opened" }, timeText(Date.parse(incident.opened))),
      element("td", incident.closed ? { "data-label": "closed" } : {}, incident.closed ? timeText(Date.parse(incident.closed)) : "still open"),
      element(
        "td",
        { class: "prose" },
        element("p", { class: "sentence" }, incident.summary),
        element("p", { class: "quiet" }, outcomes.length ? `Ended: ${outcomes.join(", ")}` : ""),
        keysOf(incident, pages, onChoose),
      ),
    );
    return pages.length ? choosable(row, () => onChoose(pages[0])) : row;
  }));
  byId("incidents").hidden = false;
  byId("incident-table").hidden = !total;
}

function keysOf({ keys, key_count: count }, pages, onChoose) {
  const button = (text, action) => {
    const node = element("button", { type: "button" }, text);
    node.disabled = !action;
    node.onclick = (event) => { event.stopPropagation(); action(node); };
    return node;
  };
  const named = (key) => {
    const page = pages.find((its) => its.key === key);
    return button(shortened(key, 120), page && (() => onChoose(page)));
  };
  const showRest = (node) => {
    const rest = keys.slice(KEYS_AT_FIRST).map(named);
    node.replaceWith(...rest, count > keys.length ? `and ${counted(count - keys.length, "more key")}` : "");
    rest[0]?.focus();
  };
  const more = count > KEYS_AT_FIRST ? button(`and ${counted(count - KEYS_AT_FIRST, "more key")}`, showRest) : "";
  return element("p", { class: "keys" }, ...keys.slice(0, KEYS_AT_FIRST).map(named), more);
}
