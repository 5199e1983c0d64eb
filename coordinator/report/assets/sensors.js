// The epoch as a table: all that the charts show, for a keyboard or a screen reader.

const ROWS_AT_A_TIME = 50;

function listSensors(epoch, chosen, most) {
  const wanted = byId("find").value.trim().toLowerCase();
  const searchable = run.names.map((name) => name.toLowerCase());
  const unranked = epoch.roster.filter((place) => !epoch.ranks[place]);
  const exact = (place) => searchable[place] === wanted;
  const found = [...epoch.sorted, ...unranked]
    .filter((place) => searchable[place].includes(wanted))
    .sort((a, b) => exact(b) - exact(a));
  const listed = found.slice(0, most);
  if (found.indexOf(chosen) >= most) listed.unshift(chosen);

  const body = byId("sensors");
  const focused = body.contains(document.activeElement) && document.activeElement.value;
  body.replaceChildren(...listed.map((place) => sensorRow(epoch, place, place === chosen)));
  if (focused) body.querySelector(`[value="${focused}"]`)?.focus({ preventScroll: true });
  byId("statistic-column").hidden = !epoch.own;
  byId("more").hidden = found.length <= most;
  byId("sensors-caption").textContent = found.length
    ? `${number(listed.length)} of ${number(found.length)}, smallest ${testedName(epoch)} first.`
    : "No sensor has that in its name.";
}

function sensorRow(epoch, place, chosen) {
  const [rank, name] = [epoch.ranks[place], run.names[place]];
  const figure = (text) => element("td", { className: "n" }, text);
  return element(
    "tr",
    {},
    figure(rank ? number(rank) : "–"),
    element("th", { scope: "row" }, element("button", { value: place, title: name, ariaPressed: chosen }, name)),
    ...(epoch.own ? [figure(statisticText(epoch.own[place]))] : []),
    figure(testedText(epoch, place)),
    figure(statisticText(epoch.settings.line[rank - 1] ?? -1)),
    element("td", {}, outcomeIn(epoch, place)),
  );
}
