import { homedir } from "node:os";
import { Argument, type Command } from "commander";
import { command } from "../define.ts";
import { openCertctl } from "../index.ts";

// The shell passes the words so far to `certctl __complete`, so the scripts never go out of date.
// No answer means "complete a file name".
const SCRIPTS = {
  bash: `_certctl() {
  # COMP_WORDS is also split at = and @, and only the last piece, $2, is replaced.
  local line=\${COMP_LINE:0:COMP_POINT} words
  local typed=\${line##*[[:space:]]}
  read -ra words <<< "$line"
  [[ $typed ]] || words+=("")
  COMPREPLY=($(certctl __complete -- "\${words[@]:1}" 2>/dev/null))
  COMPREPLY=("\${COMPREPLY[@]#"\${typed%"$2"}"}")
}
complete -o default -F _certctl certctl
`,
  zsh: `#compdef certctl
_certctl() {
  local -a found
  found=(\${(f)"$(certctl __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _certctl ]]; then _certctl; else compdef _certctl certctl; fi
`,
};

const FLAG_WITH_VALUE = /^(--[\w-]+)=(.*)$/;

export function completion(program: Command): void {
  command(
    program,
    "completion",
    "print a shell completion script",
    "certctl completion bash > /etc/bash_completion.d/certctl",
    "certctl completion zsh > ~/.zfunc/_certctl",
  )
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => void process.stdout.write(SCRIPTS[shell]));

  program.command("__complete [words...]", { hidden: true }).action(async (words: string[]) => {
    const last = words.at(-1) ?? "";
    const flag = FLAG_WITH_VALUE.exec(last)?.[1];
    const [prefix, typed] = flag ? [`${flag}=`, last.slice(flag.length + 1)] : ["", last];
    const before = words.flatMap((word) => FLAG_WITH_VALUE.exec(word)?.slice(1) ?? word).slice(0, -1);
    const found = await candidates(program, before, typed).catch(() => []);
    for (const each of found) if (each.startsWith(typed)) process.stdout.write(`${prefix}${each}\n`);
  });
}

async function candidates(program: Command, before: string[], typed: string): Promise<string[]> {
  let current = program;
  let position = 0;
  let home: string | undefined;
  const options = () => [...new Set([...current.options, ...program.options])];
  for (let index = 0; index < before.length; index++) {
    const word = before[index] ?? "";
    const option = options().find(({ long }) => long === word);
    const subcommand = current.commands.find((each) => each.name() === word);
    if (option?.required) {
      if (++index === before.length) return option.argChoices ?? [];
      // The shell has not expanded it yet.
      if (word === "--home") home = before[index]?.replace(/^~(?=\/|$)/, homedir);
    } else if (subcommand) current = subcommand;
    else if (!word.startsWith("-")) position++;
  }
  if (typed.startsWith("-")) return [...options().flatMap(({ long }) => long ?? []), "--help"];
  if (current.commands.length > 0)
    return current
      .createHelp()
      .visibleCommands(current)
      .map((each) => each.name());

  const last = current.registeredArguments.at(-1);
  const argument = current.registeredArguments[position] ?? (last?.variadic ? last : undefined);
  if (!argument?.name().startsWith("name") || current.name() === "issue") return argument?.argChoices ?? [];
  const certctl = await openCertctl({ home });
  const { certificates } = await certctl.list().finally(() => certctl.close());
  return certificates.map(({ name }) => name);
}
