// Numbers from the server, and numbers as text.

/** The elements of an array that packing.py made; complex ones as real and imaginary in turn. */
export function unpack({ data }, Type = Uint8Array) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}

const minus = (text) => text.replaceAll("-", "−");

export const fixed = (value, digits) => (value == null ? "–" : minus(value.toFixed(digits)));

export const percent = (share) => `${Math.round(100 * share)}%`;

export function errorRate(value) {
  if (value == null) return "–";
  return value === 0 ? "0" : minus(value.toExponential(1));
}

/** As short as it can be, for an axis. */
export function short(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(4));
  return minus(size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded));
}

/** Three figures and a prefix, such as "1.25 M". */
export function prefixed(value) {
  const rounded = Number(value.toPrecision(3));
  const power = Math.min(3, Math.max(0, Math.floor(Math.log10(rounded || 1) / 3)));
  const scaled = rounded / 1000 ** power;
  return `${scaled < 1 ? scaled.toFixed(1) : scaled.toPrecision(3)} ${["", "k", "M", "G"][power]}`;
}

export function clock(seconds) {
  const whole = Math.floor(seconds);
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const minutes =
    whole < 3600 ? Math.floor(whole / 60) : `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}`;
  return `${minutes}:${two(whole % 60)}`;
}
