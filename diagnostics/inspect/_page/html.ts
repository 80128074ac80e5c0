/** The page's fixed parts. The script fills in the elements that have an id. */
export function documentWith(style: string, script: string): string {
  return String.raw`<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Weft inspector</title>
<link rel="icon" href="data:,">
<style>${style}</style>
</head>
<body>
<header>
  <h1>Weft <span>inspector</span></h1>
  <span id="status" role="status">connecting</span>
  <button id="pause" type="button" aria-keyshortcuts="p">Pause</button>
</header>
<main>
  <p id="notice" class="card" hidden></p>
  <section id="plots" aria-label="The last minutes"></section>
  <section id="findings" aria-label="Deadlocks and stalls"></section>
  <div class="panes">
    <section class="card" aria-labelledby="fibers-title">
      <div class="bar">
        <h2 id="fibers-title">Fibers</h2>
        <span id="summary" class="muted"></span>
        <input id="search" type="search" maxlength="200" autocomplete="off" spellcheck="false"
          placeholder="Name, wait or #id" aria-label="Search the fibers" aria-keyshortcuts="/">
      </div>
      <div class="row heading" aria-hidden="true">
        <span>Name</span><span class="number">Count</span><span class="doing">Doing</span>
        <span class="number">Longest</span>
      </div>
      <div id="tree" role="tree" tabindex="0" aria-labelledby="fibers-title"></div>
      <p id="omitted" class="muted"></p>
    </section>
    <section id="detail" class="card" tabindex="-1" aria-label="The selected fiber"></section>
  </div>
  <section class="card" aria-labelledby="routes-title">
    <div class="bar">
      <h2 id="routes-title">Requests by route</h2>
      <span class="muted">over the plots' time, until the response's headers</span>
    </div>
    <div id="routes"></div>
  </section>
</main>
<footer class="muted">
  <kbd>/</kbd> search <kbd>&uarr;</kbd><kbd>&darr;</kbd> select <kbd>&larr;</kbd><kbd>&rarr;</kbd> fold
  <kbd>Enter</kbd> details <kbd>Esc</kbd> back <kbd>p</kbd> pause
</footer>
<script type="module">${script}</script>
</body>
</html>
`;
}
