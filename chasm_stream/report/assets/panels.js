// Chooses a key's panels, and gathers what each draws: its line, its band, its limits and its companions.

const MOST_PANELS = 12, MOST_COMPANIONS = 24;

// The places of the watched channels that get a panel. Those of the chosen alarm are never left out.
function shownChannels(key, chosen, most = MOST_PANELS) {
  const places = [...key.watched.keys()];
  if (places.length <= most) return places;
  const named = (chosen?.channels ?? []).map(({ name }) => key.channels.indexOf(name));
  return [...new Set([...named.filter((place) => places.includes(place)), ...places])].slice(0, most);
}

function channelTitle(name) {
  return name.replace(/@siblings$/, " of its siblings");
}

function panelsOf(key, chosen, most) {
  const shown = shownChannels(key, chosen, most);
  const panels = shown.map((series) => ({
    ...key.watched[series],
    title: key.channels[series],
    series,
    usual: key.watched[series].band === null && key.usual?.[series],
    companions: (key.siblings ?? []).slice(0, MOST_COMPANIONS)
      .map((sibling) => [sibling, sibling.channels.indexOf(key.channels[series])])
      .filter(([, place]) => place >= 0),
  }));
  if (key.isBasket && shown.length > 1) {
    const series = shown.find((place) => key.channels[place] === chosen?.channels?.[0]?.name) ?? shown[0];
    const companions = shown.filter((place) => place !== series).map((place) => [key, place]);
    panels.unshift({ title: `${key.channels[series]} among the other members`, series, companions });
  }
  const drivers = new Set(shown.flatMap((place) => key.watched[place].drivers));
  return [
    ...panels,
    ...[...drivers].filter((series) => !shown.includes(series) && !key.channels[series].endsWith("@siblings"))
      .map((series) => ({ title: `${key.channels[series]} (a driver)`, series })),
    // The charts don't watch a channel that is judged by its band.
    ...(key.watched.some(({ band }) => band === null) ? key.charts : []).map(([name, series]) => ({ title: CHARTS[name] ?? name, series, isChart: true })),
  ];
}

// Members differ in size. So a companion is given the key's mean and spread, as they were before the change.
function scaledTo(own, theirs, untilX) {
  const moments = (points) => {
    const known = points.filter(([, low]) => Number.isFinite(low));
    const early = known.filter(([x]) => x < untilX);
    const values = (early.length >= FEWEST_POINTS ? early : known).map(([, low, high]) => (low + high) / 2);
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    return [mean, Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length)];
  };
  const [[mean, spread], [theirMean, theirSpread]] = [moments(own), moments(theirs)];
  const scaled = (value) => mean + (value - theirMean) * (spread / theirSpread || 1);
  return theirSpread > 0 ? theirs.map(([x, low, high]) => [x, scaled(low), scaled(high)]) : [];
}
