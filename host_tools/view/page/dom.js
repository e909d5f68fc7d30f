// Whatever a tag or a file says reaches the page through `setText`, and so stays text.

export function byId(id) {
  return document.getElementById(id);
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function signed(value, decimals) {
  return (+value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
}
