/** Switches between the light and dark themes. The system's preference applies until the user picks the other one. */

const THEME_ITEM = "concordance.theme";

export function applySavedTheme(): void {
  const theme = localStorage.getItem(THEME_ITEM);
  if (theme) document.documentElement.dataset.theme = theme;
}

export function switchTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (document.documentElement.dataset.theme ?? system) === "dark" ? "light" : "dark";
  document.documentElement.dataset.theme = next;
  if (next === system) localStorage.removeItem(THEME_ITEM);
  else localStorage.setItem(THEME_ITEM, next);
}
