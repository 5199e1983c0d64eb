// The record's times are in UTC. The page shows them in the reader's own zone.

const byId = (id) => document.getElementById(id);
const clockFormat = new Intl.DateTimeFormat("en-GB", {
  year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit", second: "2-digit",
  hourCycle: "h23", timeZoneName: "short",
});

/** Null for what is not a time. */
function clockOf(iso) {
  const time = Date.parse(iso);
  if (Number.isNaN(time)) return null;
  const part = Object.fromEntries(clockFormat.formatToParts(time).map(({ type, value }) => [type, value]));
  return {
    day: `${part.year}-${part.month}-${part.day}`,
    time: `${part.hour}:${part.minute}:${part.second}`,
    zone: part.timeZoneName,
  };
}

const timeText = (iso) => Object.values(clockOf(iso) ?? {}).join(" ");

function localizeTimes(root) {
  for (const time of root.querySelectorAll("time")) time.textContent = timeText(time.dateTime) || time.textContent;
}

localizeTimes(document);
