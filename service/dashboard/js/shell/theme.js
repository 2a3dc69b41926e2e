// Dark or light: the system's choice, until the user makes one.

const KEY = "gfmartini.theme";

export function offerThemes(button) {
  const system = matchMedia("(prefers-color-scheme: light)");
  const other = (theme) => (theme === "light" ? "dark" : "light");
  const current = () => localStorage.getItem(KEY) ?? (system.matches ? "light" : "dark");

  function apply() {
    document.documentElement.dataset.theme = current();
    button.textContent = current() === "light" ? "Dark theme" : "Light theme";
  }

  button.addEventListener("click", () => {
    localStorage.setItem(KEY, other(current()));
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
