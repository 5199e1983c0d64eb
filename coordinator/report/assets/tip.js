// What lies under the pointer, in words.

let pointer = null;

function pointAt(where) {
  pointer = where;
  showTip();
}

function tipLines({ index, place, series, lines }) {
  if (lines) return lines;
  if (place === undefined) return [`Epoch ${run.labels[index]}`, timeText(run.times[index]), totalsText(index)];
  if (index !== undefined) {
    const [own, tested] = [series?.own, series?.statistics].map((codes) => codes && statisticText(codes[index]));
    return [
      run.names[place],
      outcomeText(cellsAt(index)[place], settingsAt(index)),
      series && (own ? `p ${own}, statistic ${tested}` : `p ${tested}`),
      `epoch ${run.labels[index]}`,
      timeText(run.times[index]),
    ];
  }
  const { epoch } = view;
  const rung = epoch.announcements.find((announcement) => announcement[1] === place)?.[2];
  const [, , stage, z] = epoch.survey?.find((message) => message[1] === place) ?? [];
  return [
    run.names[place],
    outcomeIn(epoch, place),
    epoch.own?.[place] >= 0 && `p ${statisticText(epoch.own[place])}`,
    epoch.ranks[place] && `${testedName(epoch)} ${testedText(epoch, place)}, rank ${number(epoch.ranks[place])}`,
    rung && `announced ${epoch.settings.inRounds ? "in " : ""}${rungText(rung, epoch.settings)}`,
    stage && `announced z = ${z} in stage ${stage}`,
    epoch.interference && `interference ${deviations(epoch.interference[place])}`,
    ...networkLines(epoch, place),
  ];
}

/** Called after each drawing too, as something else may lie there by then. */
function showTip() {
  const [tip, found] = [byId("tip"), pointer?.locate()];
  tip.hidden = !found;
  if (!found) return;
  const { clientX, clientY } = pointer;
  tip.replaceChildren(...tipLines(found).filter(Boolean).map((line) => element("div", {}, line)));
  const below = clientY + 16 + tip.offsetHeight < innerHeight;
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4))}px`;
  tip.style.top = `${below ? clientY + 16 : clientY - 8 - tip.offsetHeight}px`;
}
