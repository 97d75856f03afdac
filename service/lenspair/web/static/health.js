// Keeps the stream's health current without reloading the page.
async function refreshHealth() {
  const health = await fetch("/healthz")
    .then((response) => response.json())
    .catch(() => ({ healthy: false, problems: ["this server does not answer"] }));
  const state = !health.healthy ? "bad" : health.running ? "good" : "idle";
  const badge = document.getElementById("health");
  badge.className = state;
  badge.textContent = { bad: "Not listening", good: "Listening", idle: "No daemon" }[state];
  const problems = document.getElementById("problems");
  problems.hidden = health.healthy;
  problems.textContent = health.problems.join("; ");
}

setInterval(refreshHealth, 5000);
