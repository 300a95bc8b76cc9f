// Unpacks what view.py encoded.

const MISSING_LEVEL = 65535;

function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)).buffer;
}

class View {
  constructor(encoded) {
    Object.assign(this, encoded);
    this.times = new Float64Array(bytesOf(encoded.times));
    this.levels = new Uint16Array(bytesOf(encoded.levels));
    this.bounds = this.stride === 1 ? 1 : 2;
  }

  pointAt(index) {
    return Math.max(0, Math.min(this.times.length - 1, Math.floor((index - this.start) / this.stride)));
  }

  indexOf(point) {
    return this.start + point * this.stride;
  }

  // The least and the greatest value of a series at a point; NaN where it is missing.
  range(series, point) {
    return [0, this.bounds - 1].map((bound) => {
      const level = this.levels[(series * this.bounds + bound) * this.times.length + point];
      return level === MISSING_LEVEL ? NaN : this.least[series] + level * this.step[series];
    });
  }

  // The index of the first observation at or after a time.
  indexAtTime(time) {
    let [low, high] = [0, this.times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return this.indexOf(low);
  }

  label(point) {
    const time = this.times[point];
    return Number.isFinite(time) ? timeText(time) : this.indexOf(point).toLocaleString("en");
  }
}

function finestView(key, from, to) {
  const covering = key.views.filter((view) => view.start <= from && to < view.stop);
  return new View(covering.reduce((best, view) => (view.stride < best.stride ? view : best), key.views[0]));
}
