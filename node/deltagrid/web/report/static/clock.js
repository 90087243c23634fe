// The community's wall clock, whatever time zone the browser is in.
(function (deltagrid) {
  "use strict";

  const DAY_S = 86400;
  const TICK_STEPS_S = [
    ...[1, 5, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * 60),
    ...[1, 2, 4, 7, 14, 28, 91, 364].map((days) => days * DAY_S),
  ];
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

  /** `offsets` is an ascending list of [from Unix time, seconds east of UTC, abbreviation]. */
  deltagrid.createClock = function ({ start_s: startS, end_s: endS, offsets }) {
    const offsetAt = (timeS) => offsets.filter(([fromS]) => fromS <= timeS).pop() ?? offsets[0];
    const wall = (timeS) => new Date((timeS + offsetAt(timeS)[1]) * 1000);
    const time = (timeS) => wall(timeS).toISOString().slice(11, 16);
    const date = (timeS) => `${wall(timeS).getUTCDate()} ${MONTHS[wall(timeS).getUTCMonth()]}`;
    const severalDays = date(startS) !== date(endS - 1) || endS - startS > 2 * DAY_S;

    /** About `most` Unix times at which the wall clock shows a round figure. */
    function ticks(most) {
      const stepS = TICK_STEPS_S.find((s) => (endS - startS) / s <= most) ?? TICK_STEPS_S.at(-1);
      const firstMidnightS = Math.ceil((startS + offsets[0][1]) / DAY_S) * DAY_S;
      const found = [];
      offsets.forEach(([fromS, offsetS], index) => {
        const untilS = offsets[index + 1]?.[0] ?? endS + 1;
        const originS = firstMidnightS - offsetS;
        const firstS = originS + Math.ceil((Math.max(fromS, startS) - originS) / stepS) * stepS;
        for (let timeS = firstS; timeS < untilS; timeS += stepS) {
          // A repeated hour would put two labels on top of each other.
          if (!found.length || timeS - found.at(-1) > stepS / 2) found.push(timeS);
        }
      });
      return found;
    }

    function tickLabel(timeS) {
      if (time(timeS) !== "00:00") return time(timeS);
      if (severalDays) return date(timeS);
      return timeS === endS ? "24:00" : "00:00";
    }

    /** Names the zone when the clocks change, since an hour may then occur twice. */
    function label(timeS) {
      const zone = offsets.length > 1 ? ` ${offsetAt(timeS)[2]}` : "";
      return `${severalDays ? `${date(timeS)} ` : ""}${time(timeS)}${zone}`;
    }

    return { startS, endS, ticks, tickLabel, label };
  };
})((globalThis.deltagrid ??= {}));
