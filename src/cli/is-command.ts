/** Tells a command from a node's flags, without loading the code of either. */

/** Only the command line has these. */
const OWN_FLAG = /^(-h|-v|-V|--help|--version|--json|--url(=.*)?)$/;
/** Connection flags, some of which a node has too. */
const SHARED_FLAG = /^--(api-key|api-key-file|tls-ca|timeout)(=|$)/;

export function isCommand(argv: string[]): boolean {
  let at = 0;
  while (SHARED_FLAG.test(argv[at] ?? "")) at += argv[at]?.includes("=") ? 1 : 2;
  return argv[at]?.startsWith("-") === false || argv.some((argument) => OWN_FLAG.test(argument));
}
