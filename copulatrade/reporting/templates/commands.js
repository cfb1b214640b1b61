"use strict";
// Shows a row's backtest. `cliArguments` are its flags, or null if it has no CLI form; `keywords` are Python's.
const showBacktestCommand = (() => {
  const byId = (id) => document.getElementById(id);
  const command = JSON.parse(byId("suggested-command").textContent);
  // The page's current path, since its directory may have moved. A host denotes a Windows share.
  const pagePath = (location.host ? `//${location.host}` : "") + decodeURIComponent(location.pathname).replace(/^\/(?=[A-Za-z]:)/, "");
  const outputDirectory = location.protocol === "file:" && pagePath.endsWith("/report.html") ? pagePath.slice(0, -"/report.html".length) : command.directory;

  const WINDOWS_SAFE_PATTERN = /^(--)?[\w/\\][\w:./\\-]*$/;
  const QUOTING = {
    sh: (argument) => (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(argument) ? argument : `'${argument.replaceAll("'", "'\\''")}'`),
    powershell: (argument) => (WINDOWS_SAFE_PATTERN.test(argument) ? argument : `'${argument.replace(/['\u2018\u2019]/g, "$&$&")}'`),
    cmd: (argument) => (WINDOWS_SAFE_PATTERN.test(argument) ? argument : `"${argument.replace(/(\\+)(?=["%]|$)/g, "$1$1").replaceAll('"', '""').replaceAll("%", '"^%"')}"`),
  };

  let selectedRow = null;
  function renderCommand() {
    if (!selectedRow) return;
    const { title, cliArguments, keywords } = selectedRow;
    byId("chosen").textContent = `Backtest ${title}`;
    const sharedArguments = command.cli_arguments?.map((argument, index) => (["--config", "--after", "--data"].includes(command.cli_arguments[index - 1]) ? outputDirectory + argument.slice(command.directory.length) : argument));
    byId("command").parentElement.hidden = !(cliArguments && sharedArguments);
    if (cliArguments && sharedArguments) byId("command").textContent = `copulatrade backtest ${[...cliArguments, ...sharedArguments].map(QUOTING[byId("shell").value]).join(" ")}`;
    const directoryLiteral = JSON.stringify(outputDirectory);
    byId("call").textContent = `ct.backtest(${[...command.positional_arguments, ...keywords, `config=${directoryLiteral}`, `after=${directoryLiteral}`, ...command.keywords].join(", ")})`;
  }

  for (const button of document.querySelectorAll("button[data-copy]")) {
    button.onclick = async () => {
      const source = byId(button.dataset.copy);
      getSelection().selectAllChildren(source);
      // A page that is served without TLS has no navigator.clipboard.
      const copied = await navigator.clipboard?.writeText(source.textContent).then(() => true, () => false);
      button.textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
      setTimeout(() => (button.textContent = "Copy"), 2000);
    };
  }
  if (navigator.platform.startsWith("Win")) byId("shell").value = "powershell";
  urlState.bindControls(["shell"], renderCommand);
  byId("shell").addEventListener("input", renderCommand);
  return (title, cliArguments, keywords) => {
    selectedRow = { title, cliArguments, keywords };
    renderCommand();
  };
})();
