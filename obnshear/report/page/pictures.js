// The pictures grow to the page's width, and flicker between before and after.
for (const button of document.querySelectorAll(".panels button")) {
  button.onclick = () => button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
}
for (const button of document.querySelectorAll("button.flicker")) {
  button.onclick = () => button.setAttribute("aria-pressed", button.closest("figure").classList.toggle("flickering"));
}
setInterval(() => document.querySelectorAll(".flickering").forEach((figure) => figure.classList.toggle("turned")), 600);
