package simulation

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A mutation puts a fault into the scan.
type mutation struct {
	name  string
	edits []edit
}

// An edit replaces text in a file, named from the scan's folder. In broken, the word BROKEN
// stands for whether its fault is the one switched on.
type edit struct{ file, original, broken string }

func fault(name, file, original, broken string) mutation {
	return mutation{name: name, edits: []edit{{file: file, original: original, broken: broken}}}
}

// Each of these was once in the scan, or breaks a rule of coverage.
var mutations = []mutation{
	{name: "a stuck peer keeps its filter for the mempool for ever", edits: []edit{
		{
			file:     "mempool/exchange.go",
			original: "&& now.Sub(x.scanPausedAt) < maxPause",
			broken:   "&& (BROKEN || now.Sub(x.scanPausedAt) < maxPause)",
		},
		{
			file:     "mempool/listener.go",
			original: "!outdated || !x.peer.HasTip()",
			broken:   "!outdated || (!BROKEN && !x.peer.HasTip())",
		},
	}},
	fault("paid on any tip", "../paid/paid.go",
		"verdict.Paid = facts.Current &&", "verdict.Paid = (BROKEN || facts.Current) &&"),
	fault("a node under two names is two opinions", "peers/set.go",
		"info.Identity = cmp.Or(info.Identity, info.Addr)",
		"if BROKEN {\ninfo.Identity = \"\"\n}\ninfo.Identity = cmp.Or(info.Identity, info.Addr)"),
	fault("a pending payment is paid though no peer holds it", "../paid/paid.go",
		"if confirmed || r.Held {", "if BROKEN || confirmed || r.Held {"),
	fault("a peer that lacks the tip confirms it", "headers/tip.go",
		"case holders == 0:", "case holders == 0 && !BROKEN:"),
	{name: "the first peer back from an outage confirms the tip", edits: []edit{
		{
			file:     "headers/tip.go",
			original: "if !t.peers.Any(t.isLive) {",
			broken:   "if !BROKEN && !t.peers.Any(t.isLive) {",
		},
		{
			file:     "headers/download.go",
			original: "if !d.peers.Any(d.Tips.isLive) {",
			broken:   "if !BROKEN && !d.peers.Any(d.Tips.isLive) {",
		},
	}},
	fault("a peer that is behind places a date", "dates.go",
		"if d.afterTip(t) {", "if !BROKEN && d.afterTip(t) {"),
	fault("a peer that changes its filter is not heard again", "source/bip157/check.go",
		"differedBefore := slices.Contains(", "differedBefore := BROKEN || slices.Contains("),
	fault("a tie is left to a peer that has gone", "step.go",
		"\ts.breakTie()\n", "\tif !BROKEN {\ns.breakTie()\n}\n"),

	fault("a liar that stalls or leaves calls off the check of its blocks", "plan/policy.go",
		"if p.State.WaitedFor() {", "if p.State.WaitedFor() && (!BROKEN || len(s.Peers) > 1) {"),
	fault("full mode keeps what peers said before", "coverage/policy.go",
		"case p.Whole:\n\t\treturn false", "case p.Whole && !BROKEN:\nreturn false"),
	fault("an asked cross-check is lowered for an absent peer", "plan/policy.go",
		"\treturn policy\n", "\tif BROKEN {\npolicy.Least = min(policy.Least, len(policy.Available))\n}\nreturn policy\n"),
	fault("a slow second peer is dropped", "peers/drop.go",
		"p.noteTip()",
		"p.noteTip()\nif BROKEN && p.InFlight() > 0 && p.Speed().PerAnswer > 200*time.Millisecond && len(s.peers) > 1 {\n"+
			"p.Replace(\"it trickles\")\n}"),
	fault("a pruned peer is no second opinion", "snapshot.go",
		"heightsExpected := p.KeptHeights()",
		"heightsExpected := p.KeptHeights()\nif BROKEN && heightsExpected.From > 1 {\nheightsExpected.From = coverage.Never\n}"),

	fault("an answer counts whatever its filter lacked", "source/bip37/results.go",
		"counts := r.loaded.wasComplete(r, env.Ledger)", "counts := r.loaded.wasComplete(r, env.Ledger) || BROKEN"),
	fault("evidence outlives a new coin", "results.go",
		"g.Clear(coverage.Above(coin.Height - 1))", "if !BROKEN {\ng.Clear(coverage.Above(coin.Height - 1))\n}"),
	fault("late scripts are not searched for in the past", "groups/changes.go",
		"g := &Group{Wallet: name, GrewAt: paidAt}",
		"g := &Group{Wallet: name, GrewAt: paidAt}\nif BROKEN && paidAt > 0 {\ng.Coverage = s.byWallet[name][0].Coverage\n}"),
}

// mutatedSources returns the changed and the new files by path. Each mutation is switched on
// by its number in SPVNODE_BROKEN.
func mutatedSources(t *testing.T) map[string]string {
	const switchFile = "package %s\nimport \"os\"\nvar broken = os.Getenv(\"SPVNODE_BROKEN\")\n"
	sources := map[string]string{}
	for i, m := range mutations {
		for _, e := range m.edits {
			path := must(filepath.Abs(filepath.Join("..", e.file)))
			if sources[path] == "" {
				sources[path] = string(must(os.ReadFile(path)))
			}
			if strings.Count(sources[path], e.original) != 1 {
				t.Fatalf("%s no longer has %q once", e.file, e.original)
			}
			broken := strings.ReplaceAll(e.broken, "BROKEN", fmt.Sprintf(`(broken == "%d")`, i))
			sources[path] = strings.Replace(sources[path], e.original, broken, 1)
			folder := filepath.Dir(path)
			sources[filepath.Join(folder, "broken.go")] = fmt.Sprintf(switchFile, filepath.Base(folder))
		}
	}
	return sources
}

// A rename must not disarm a mutation unseen.
func TestEveryMutationStillApplies(t *testing.T) { mutatedSources(t) }

// buildMutant builds this package's tests against a scan that has every mutation.
func buildMutant(t *testing.T) (binary string) {
	dir := t.TempDir()
	replace := map[string]string{}
	for path, source := range mutatedSources(t) {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		check(os.WriteFile(replace[path], []byte(source), 0o600))
	}
	overlay := filepath.Join(dir, "overlay.json")
	encoded := must(json.Marshal(map[string]map[string]string{"Replace": replace}))
	check(os.WriteFile(overlay, encoded, 0o600))
	binary = filepath.Join(dir, "mutant.exe")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-overlay", overlay, "-vet=off", "-o", binary, ".")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}

func TestSimulationFindsFaultsThatArePutBack(t *testing.T) {
	if os.Getenv("SPVNODE_LONG") != "1" {
		t.Skip("compiles the scan again: set SPVNODE_LONG=1")
	}
	binary := buildMutant(t)
	finding := regexp.MustCompile(`seed \d+: .*`)
	for i, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), binary, "-test.run", "^TestSimulation$", "-test.failfast")
			cmd.Env = append(os.Environ(), fmt.Sprint("SPVNODE_BROKEN=", i), "SPVNODE_SEEDS=0-4999")
			out, _ := cmd.CombinedOutput() // it is meant to fail
			if found := finding.Find(out); found != nil {
				t.Logf("%s", found)
			} else {
				t.Errorf("the simulation did not notice:\n%s", out)
			}
		})
	}
}
