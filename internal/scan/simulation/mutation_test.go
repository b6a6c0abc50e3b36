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

// A mutation puts a fault into a file of the scan. In broken, the word BROKEN
// stands for whether this fault is the one switched on.
type mutation struct{ name, file, sound, broken string }

// The first five are faults of release 0.1.0: scenarios 23 to 27.
var mutations = []mutation{
	{"a liar that stalls or leaves calls off the check of its blocks", "plan/policy.go",
		"if !p.Reliable() || p.Leaving() {",
		"if BROKEN && !t.Peers.Any(func(other *roster.Peer) bool { return other != p && trusty(other) }) || !p.Reliable() || p.Leaving() {"},
	{"full mode keeps what peers said before", "coverage/policy.go",
		"e.Whole || !p.Whole && e.Witnesses()",
		"e.Whole || (BROKEN || !p.Whole) && e.Witnesses()"},
	{"an asked cross-check is lowered for an absent peer", "plan/policy.go",
		"\treturn policy\n",
		"\tif BROKEN {\npolicy.Least = min(policy.Least, len(policy.Offers))\n}\nreturn policy\n"},
	{"a slow second witness is dropped", "roster/roster.go",
		"switch silence := p.Silence(); {",
		"if BROKEN && p.samples >= Trial && p.owed > 0 && p.PerAnswer() > 200*time.Millisecond && len(r.peers) > 1 {\n" +
			"p.Dismiss(\"it trickles\")\n}\nswitch silence := p.Silence(); {"},
	{"a pruned peer is no second witness", "plan/policy.go",
		"if p.Lags() && !t.Tips.Expected(p) {",
		"if BROKEN && p.Keeps().From > 1 {\ncontinue\n}\nif p.Lags() && !t.Tips.Expected(p) {"},

	{"an answer counts whatever its filter lacked", "source/bip37/link.go",
		"counts := a.session.covers(a, l.Ledger)",
		"counts := a.session.covers(a, l.Ledger) || BROKEN"},
	{"evidence outlives a new coin", "clerk.go",
		"group.Clear(coverage.Above(a.Height - 1))",
		"if !BROKEN {\ngroup.Clear(coverage.Above(a.Height - 1))\n}"},
	{"late scripts are not searched for in the past", "cohort/shift.go",
		"c := &Cohort{Wallet: name, Since: since}",
		"c := &Cohort{Wallet: name, Since: since}\nif BROKEN && since > 0 {\nc.Coverage = r.byWallet[name][0].Coverage\n}"},
}

// buildMutant builds this package's tests against a scan that has every
// mutation, each switched on by its number in SPVNODE_BROKEN.
func buildMutant(t *testing.T) (binary string) {
	sources := map[string]string{}
	for i, m := range mutations {
		path := must(filepath.Abs(filepath.Join("..", m.file)))
		if sources[path] == "" {
			sources[path] = string(must(os.ReadFile(path)))
		}
		if strings.Count(sources[path], m.sound) != 1 {
			t.Fatalf("%s no longer has %q once", m.file, m.sound)
		}
		sources[path] = strings.Replace(sources[path], m.sound, strings.ReplaceAll(m.broken, "BROKEN", fmt.Sprintf(`(broken == "%d")`, i)), 1)
		folder := filepath.Dir(path)
		sources[filepath.Join(folder, "broken.go")] = fmt.Sprintf("package %s\nimport \"os\"\nvar broken = os.Getenv(\"SPVNODE_BROKEN\")\n", filepath.Base(folder))
	}
	dir, replace := t.TempDir(), map[string]string{}
	for path, source := range sources {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		must(0, os.WriteFile(replace[path], []byte(source), 0o600))
	}
	overlay, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "mutant.exe")
	must(0, os.WriteFile(overlay, must(json.Marshal(map[string]map[string]string{"Replace": replace})), 0o600))
	if out, err := exec.CommandContext(t.Context(), "go", "test", "-c", "-overlay", overlay, "-vet=off", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}

func TestSimulationFindsFaultsThatArePutBack(t *testing.T) {
	if os.Getenv("SPVNODE_LONG") != "1" {
		t.Skip("compiles the scan again: set SPVNODE_LONG=1")
	}
	binary, finding := buildMutant(t), regexp.MustCompile(`seed \d+: .*`)
	for i, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), binary, "-test.run", "^TestSimulation$", "-test.failfast")
			cmd.Env = append(os.Environ(), fmt.Sprint("SPVNODE_BROKEN=", i), "SPVNODE_SEEDS=0-9999")
			out, _ := cmd.CombinedOutput() // it is meant to fail
			if found := finding.Find(out); found != nil {
				t.Logf("%s", found)
			} else {
				t.Errorf("the simulation did not notice:\n%s", out)
			}
		})
	}
}
