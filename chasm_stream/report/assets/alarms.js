// The table of alarms, a page at a time.

const ROWS_A_PAGE = 50;

class AlarmTable {
  constructor(onChoose) {
    Object.assign(this, { onChoose, page: 0 });
    byId("previous").onclick = () => this.turn(-1);
    byId("next").onclick = () => this.turn(1);
  }

  show(alarms, chosen) {
    const page = Math.floor(Math.max(alarms.indexOf(chosen), 0) / ROWS_A_PAGE);
    Object.assign(this, { alarms, chosen, page });
    this.turn(0);
  }

  turn(pages) {
    this.page += pages;
    const first = this.page * ROWS_A_PAGE;
    const shown = this.alarms.slice(first, first + ROWS_A_PAGE);
    const none = element("tr", {}, element("td", { colspan: 9 }, content.alarms.length ? "No alarm fits these choices." : "No alarms."));
    const hadFocus = byId("alarms").contains(document.activeElement);
    byId("alarms").replaceChildren(...(shown.length ? shown.map((alarm) => this.row(alarm)) : [none]));
    if (hadFocus) byId("alarms").querySelector(".chosen")?.focus({ preventScroll: true });
    byId("paging").hidden = this.alarms.length <= ROWS_A_PAGE;
    byId("page").textContent = `${first + 1} to ${first + shown.length} of ${this.alarms.length.toLocaleString("en")}`;
    byId("previous").disabled = first === 0;
    byId("next").disabled = first + shown.length >= this.alarms.length;
  }

  row(alarm) {
    const { name, statistic, threshold } = alarm.chart;
    const digits = digitsFor(statistic, threshold);
    const evidence = statistic > threshold && !alarm.ends ? `${name} ${number(statistic, digits)} > ${number(threshold, digits)}` : "";
    return choosable(element(
      "tr",
      { class: `${alarm.kind} ${alarm.severity} ${alarm === this.chosen ? "chosen" : ""}` },
      element("td", {}, badge(alarm)),
      element("td", {}, moment(alarm)),
      element("td", { class: "key" }, shortened(alarm.key, 120)),
      element("td", { class: "minor" }, beginning(alarm)),
      element("td", { class: "marked" }, alarm.summary),
      element("td", { class: "outcome" }, outcomeText(alarm)),
      element("td", { class: "minor" }, rarityText(alarm)),
      element("td", { class: "minor" }, evidence),
      element("td", { class: "minor" }, alarm.source.row.toLocaleString("en")),
    ), () => this.onChoose(alarm));
  }
}

// Gives each page the alarm that ended it. One end closes a page and all those that it escalates.
function linkEnds(alarms) {
  const byAlarmId = new Map(alarms.map((alarm) => [alarm.id, alarm]));
  for (const end of alarms.filter((alarm) => alarm.ends)) {
    for (let page = byAlarmId.get(end.ends); page; page = byAlarmId.get(page.escalates)) Object.assign(page, { end, until: Math.max(end.start.index - 1, page.index) });
  }
}

function outcomeText({ end }) {
  return end ? `${OUTCOMES[end.outcome] ?? "ended"} at ${moment(end)}` : "";
}
