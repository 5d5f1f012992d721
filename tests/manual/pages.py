"""Find the code blocks of the documentation, and run them.

A page's ``python`` and ``bash`` blocks run in order in one folder. Python blocks share their variables;
each bash block is a shell of its own. A comment on the line before a block may say:

    <!-- needs: data, metricwb-geo -->    the public data, as data/, or installed packages
    <!-- run by: ci -->                   it installs, tests or benchmarks, so .ci/run covers it instead
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
RUNNABLE = ("python", "bash")
SHOWN = ("text", "toml", "json", "csv", "math", "bibtex")

_DRIVER = """
def _run():
    import json, subprocess, sys
    for language, code, where, line in json.loads(sys.argv.pop()):
        if language == "python":
            exec(compile("\\n" * line + code, where, "exec"), globals())
        elif subprocess.run(["bash", "-euo", "pipefail", "-c", code]).returncode:
            sys.exit(f"the block at {where}:{line} failed")
_run()
"""


class Block(NamedTuple):
    language: str
    code: str
    line: int
    needs: tuple[str, ...]
    by_ci: bool


def pages():
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def examples():
    return sorted(ROOT.glob("docs/examples/*.py"))


def blocks(path):
    """Every code block of a page. An example script is one block that runs it."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        needs = _needs(r"^# needs:(.*)$", text)
        return [Block("bash", f"python {shlex.quote(str(path))}", 0, needs, False)]
    lines = text.splitlines()
    found = []
    for token in MarkdownIt().parse(text):
        if token.type in ("fence", "code_block"):
            start = token.map[0]
            comments = re.search(
                r"(\s*<!--((?!-->).)*-->)*\s*\Z", "\n".join(lines[max(0, start - 4) : start])
            )[0]
            needs = _needs(r"<!-- needs:(.*?)-->", comments)
            language = (token.info.split() or [""])[0]
            found.append(Block(language, token.content, start + 1, needs, "<!-- run by: ci -->" in comments))
    return found


def run(path, chosen, folder):
    """Run blocks in a fresh process, with this environment's commands first on the path."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MPLBACKEND": "Agg",
    }
    script = json.dumps([(block.language, block.code, str(path), block.line) for block in chosen])
    return subprocess.run(
        [sys.executable, "-c", _DRIVER, script],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )


def not_covered(code, ci_script, makefile, tests):
    """The commands of a block that CI does not run, given the text of its script, Makefile and tests."""
    ci = _commands(ci_script)
    targets = {word for words in ci if words[0] == "make" for word in words[1:]}
    everything = " ".join(word for words in ci + _commands(makefile) for word in words)

    def covered(words):
        scripts = [word for word in words if re.match(r"(\./)?(tests|\.ci)/", word)]
        if words[0] == "make":
            return {word for word in words[1:] if "=" not in word} <= targets
        if "install" in words and "pip" in map(os.path.basename, words):
            local = [word.split("[")[0] for word in words if re.match(r"\./|plugins/", word)]
            return "pip install" in everything and all((ROOT / path).exists() for path in local)
        if "pytest" in map(os.path.basename, words) or scripts == [".ci/run"]:
            return "pytest" in everything and all((ROOT / path.split("::")[0]).exists() for path in scripts)
        if scripts:
            return all((ROOT / path).exists() and Path(path).stem in everything + tests for path in scripts)
        return words[0] in ("cd", "export", "source", ".") or words[:2] == ["git", "clone"] or "venv" in words

    return [shlex.join(words) for words in _commands(code) if not covered(words)]


def _commands(code):
    """The words of each command, without comments and leading variables."""
    lines = re.split(r"\n|&&|;", re.sub(r"(^|\s)#.*", "", code.replace("\\\n", " ")))
    split = (re.sub(r"^(\s*\w+=\S*)*|[\"']", "", line).split() for line in lines)
    return [words for words in split if words]


def _needs(pattern, text):
    return tuple(
        name.strip() for names in re.findall(pattern, text, re.MULTILINE) for name in names.split(",")
    )
