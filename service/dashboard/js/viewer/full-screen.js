// An element that fills the screen, or the window where the browser allows no more.

export function fullScreen(element, onChange) {
  const isOn = () => element.classList.contains("full");

  function set(on) {
    element.classList.toggle("full", on);
    onChange();
  }

  function toggle() {
    set(!isOn());
    if (isOn()) element.requestFullscreen?.().catch(() => {});
    else if (document.fullscreenElement) document.exitFullscreen();
  }

  element.addEventListener("fullscreenchange", () => set(document.fullscreenElement === element));
  return { isOn, toggle };
}
