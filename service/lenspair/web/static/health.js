// Keeps the stream's health current without reloading the page.
const SILENT = { state: "bad", label: "No answer", banner: "This server does not answer." };

async function refreshHealth() {
  const health = await fetch("/healthz", { signal: AbortSignal.timeout(4000) })
    .then((response) => response.json())
    .catch(() => SILENT);
  const badge = document.getElementById("health");
  badge.className = health.state;
  badge.textContent = health.label;
  const problems = document.getElementById("problems");
  problems.hidden = !health.banner;
  problems.textContent = health.banner;
}

setInterval(refreshHealth, 5000);
// A browser may bring a page back from memory although it was told not to store it.
addEventListener("pageshow", (event) => event.persisted && location.reload());
