"use strict";
// The inverse of packing.py.
async function inflateBase64(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

function decodeArrays({ lengths, decimals, steps, dated, width }, planes) {
  const count = lengths.reduce((sum, length) => sum + length);
  const labels = new Map();
  const label = (time) => labels.get(time) ?? labels.set(time, new Date(time).toISOString().slice(0, width).replace("T", " ")).get(time);
  let [index, integer] = [0, 0];
  return lengths.map((length, array) => {
    const [values, scale] = [[], 10 ** decimals[array]];
    for (const end = index + length; index < end; index++) {
      let code = 0;
      for (let byte = planes.length - count + index; byte >= 0; byte -= count) code = 256 * code + planes[byte];
      integer += code % 2 ? (code - 1) / 2 : -code / 2;
      const value = (integer * steps[array]) / scale;
      values.push(code === 0 ? null : dated[array] ? label(value) : value);
    }
    return values;
  });
}

async function unpackData(packed) {
  const [data, layout, numbers] = await Promise.all([packed.data, packed.layout, packed.numbers].map(inflateBase64));
  const arrays = decodeArrays(await layout.json(), new Uint8Array(await numbers.arrayBuffer()));
  return JSON.parse(await data.text(), (key, value) => (value?.$array === undefined ? value : arrays[value.$array]));
}

// Deep-copies a figure and fills its slots from `view`. The copy is needed because Plotly mutates its input.
function fillSlots(part, view = {}) {
  if (part === null || typeof part !== "object") return part;
  if (Array.isArray(part)) return typeof part[0] === "object" ? part.map((item) => fillSlots(item, view)) : [...part];
  if (part.$slot) return part.$places ? view[part.$places].map((index) => view[part.$slot][index]) : view[part.$slot];
  return Object.fromEntries(Object.entries(part).map(([key, item]) => [key, fillSlots(item, view)]));
}
