import { expect } from "chai";
import fc from "fast-check";
import { scheduler } from "../../../sys/kern/scheduler";
import { bootConsole, lines, UP } from "../../support/console";

describe("the shell", () => {
  const OUTPUTS = {
    "echo a; echo b\n\necho c # d": "a\nb\nc\n",
    "false && echo no || echo yes": "yes\n",
    "true || echo no && echo yes": "yes\n",
    "true &&\n echo a \\\n b": "a b\n",
    "echo 'a;  \"b' \"c|'d\" e\\ f g#h ''": "a;  \"b c|'d e f g#h \n",
    "false; echo $? \"$?\" '$?'": "1 1 $?\n",
    "kldload nothing 2>&1 | grep -c load": "1\n",
    "echo a >/dev/null; echo c>/dev/null; kldload nothing 2> /dev/null; echo b": "b\n",
    "$ sudo /sbin/kldload if_gve\r\n% /usr/bin/echo a\r\n": "a\n",
    "\x1b[1;32mecho a\x1b[0m": "a\n",
    "root@vm-1:~ # echo a\n[me@vm /tmp]$ echo b": "a\nb\n",
    "\ufeffecho\u00a0“a  b” ‘c  d’ –n": "a  b c  d -n\n",
  };
  for (const [text, out] of Object.entries(OUTPUTS)) {
    it(`runs ${JSON.stringify(text)}`, async () => {
      const { run } = await bootConsole();
      expect(await run(text)).to.deep.equal({ status: 0, out, err: "" });
    });
  }

  it("runs nothing of a script that has a syntax error, and names the line", async () => {
    const { run } = await bootConsole();
    for (const bad of [
      "echo 'a",
      "echo a &&",
      "| head",
      "echo a;;",
      "echo $(id)",
      "echo `id`",
      "echo $HOME",
      "dmesg > f",
      "for i in 1",
      "(dmesg)",
    ]) {
      const { status, out, err } = await run(`echo first\n${bad}`, { script: "s.sh" });
      expect([status, out], bad).to.deep.equal([2, ""]);
      expect(err).to.match(/^s\.sh:2: Syntax error: .+\n$/);
    }
  });

  it("gives 127 for a command of the host", async () => {
    const { run } = await bootConsole();
    expect(await run("/bin/ls")).to.include({ status: 127, err: "sh: ls: not found (help lists the commands)\n" });
    expect(await run("kldload if_gve | less; kldstat -qn if_gve")).to.include({ status: 1 });
  });

  it("says that a command behind root's bare prompt is a comment", async () => {
    const { run } = await bootConsole();
    expect((await run("# kldload if_gve")).err).to.include('"#" starts a comment');
    expect((await run("# a remark")).err).to.equal("");
  });

  it("stops at exit, and after set -e at a failure that nothing tests", async () => {
    const { run } = await bootConsole();
    expect(await run("exit 3; echo no")).to.include({ status: 3, out: "" });
    expect(await run("set -e; false && true; echo yes; false; echo no")).to.include({ status: 1, out: "yes\n" });
    expect(await run("set -e; true && false; echo no")).to.include({ status: 1, out: "" });
  });

  it("refuses a flag that a command lacks, and has help for every command", async () => {
    const { run } = await bootConsole();
    const names = (await run("help")).out.match(/(?<=^ {2})\w+/gm);
    expect(names).to.have.length.above(20);
    for (const name of names) {
      expect((await run(`help ${name}`)).out).to.include(`usage: ${name}`);
      if (["echo", "true", "false"].includes(name)) continue;
      const { status, err } = await run(`${/grep|head|tail/.test(name) ? "echo | " : ""}${name} -Z`);
      expect(status, name).to.not.equal(0);
      expect(err, name).to.include(name);
    }
  });

  it("answers any jumble of words with a status", async () => {
    const { run } = await bootConsole();
    const names = (await run("help")).out.match(/(?<=^ {2})\w+/gm);
    const word = fc.constantFrom(
      ..."gve0 if_gve -i -c -n -- - 1 0 -1 '' = up mtu fault set list decode txq0 flows constructor __proto__ [ | && &".split(
        " ",
      ),
    );
    const line = fc.tuple(fc.constantFrom(...names), fc.array(word, { maxLength: 4 }));
    await fc.assert(
      fc.asyncProperty(line, async ([name, args]) => Number.isInteger((await run([name, ...args].join(" "))).status)),
      { seed: 1, numRuns: 200 },
    );
  });

  it("completes commands, interfaces, and sysctls a part at a time", async () => {
    const { shell, run } = await bootConsole();
    await run("kldload if_gve");
    expect(shell.complete("true; kld")).to.deep.equal([["kldload", "kldstat", "kldunload"], "kld"]);
    expect(shell.complete("ifconfig ")[0]).to.deep.equal(["gve0"]);
    expect(shell.complete("sudo sysctl dev.g")[0]).to.deep.equal(["dev.gve."]);
    expect(shell.complete("gvnic fault set rx-c")[0]).to.deep.equal(["rx-completion-trickle", "rx-corrupt"]);
  });

  describe("time and jobs", () => {
    it("sleeps on the virtual clock", async () => {
      const { run } = await bootConsole();
      await run("sleep 1.5; sleep 2m");
      expect(scheduler.now).to.equal(121.5e9);
      expect(await run("sleep 8d")).to.include({ status: 1 });
    });

    it("runs jobs in the order of their times", async () => {
      const { run } = await bootConsole();
      const { out } = await run("sleep 3 && echo c & sleep 1 && echo a & jobs; sleep 2; echo b; wait; jobs");
      expect(out).to.equal(
        lines("[1]   Running   sleep 3 && echo c", "[2]   Running   sleep 1 && echo a", "a", "b", "c"),
      );
    });

    it("stops an endless command after ten virtual seconds if there is no terminal", async () => {
      const { run } = await bootConsole();
      for (const line of ["ping 10.128.0.1", "tcpdump", "gvnic trace", "ping 10.128.0.1 & wait"]) {
        await run(UP);
        const began = scheduler.now;
        expect((await run(line)).err, line).to.include("stopped after 10 virtual seconds");
        // The answer to a last request may still be on its way.
        expect(scheduler.now - began).to.be.within(10e9, 10e9 + 210_000);
      }
    });

    it("keeps real time at a terminal, until Ctrl-C ends the whole line", async () => {
      const { run } = await bootConsole();
      const signal = { aborted: false };
      let waited = 0;
      const pause = async (ms) => void (signal.aborted ||= (waited += ms) > 19_500);
      const { status, out } = await run(`${UP}; ping -q 10.128.0.1; echo after`, { interactive: true, signal, pause });
      expect(status).to.equal(130);
      expect(out).to.include("20 packets transmitted, 20 packets received").and.not.include("after");
    });

    it("keeps a terminal's jobs from line to line", async () => {
      const { run, shell } = await bootConsole();
      await run(`${UP}; tcpdump &`, { interactive: true });
      expect((await run("jobs", { interactive: true })).out).to.include("tcpdump");
      await shell.hangUp();
      expect((await run("jobs", { interactive: true })).out).to.equal("");
    });

    it("ends a command once head has had enough", async () => {
      const { run } = await bootConsole();
      expect(await run(`${UP}; ping 10.128.0.1 | head -3 | tail -1`)).to.deep.equal({
        status: 0,
        out: "64 bytes from 10.128.0.1: icmp_seq=1 ttl=64 time=0.210 ms\n",
        err: "",
      });
    });
  });

  describe("filters", () => {
    const CASES = {
      "grep a": "a+b\nab\n",
      "grep a+b": "a+b\n",
      "grep -E '^a+b'": "ab\n",
      "grep 'one\\|two'": "one\ntwo 22\n",
      "grep -ic AB": "2\n",
      "grep -v -e a -e o": "AB\n",
      "grep -o '[[:digit:]]'": "2\n2\n",
      "grep -Fx a+b": "a+b\n",
      "grep -w 2 || echo none": "none\n",
      "grep -n -A1 one": "1:one\n2-a+b\n",
      "grep -B2 two": "ab\nAB\ntwo 22\n",
      "grep -A1 o": "one\na+b\n--\ntwo 22\n",
      "head -n 2": "one\na+b\n",
      "tail -2": "AB\ntwo 22\n",
      "tail -n +5": "two 22\n",
    };
    for (const [filter, out] of Object.entries(CASES)) {
      it(`has ${filter}`, async () => {
        const { run } = await bootConsole();
        expect(await run(`echo 'one\na+b\nab\nAB\ntwo 22' | ${filter}`)).to.deep.equal({ status: 0, out, err: "" });
      });
    }
  });
});
