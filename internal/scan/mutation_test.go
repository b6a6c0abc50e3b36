package scan_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestSimulationCatchesBrokenRules builds the package with one rule broken at a
// time, and requires the simulation to find a wrong ledger.
func TestSimulationCatchesBrokenRules(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles the package three times")
	}
	for name, m := range map[string]struct{ file, sound, broken string }{
		"an answer counts whatever its filter lacked": {"bloom.go", "covered = covered && over", "covered = covered || over"},
		"a vote outlives a new coin":                  {"bloom.go", "func(a *ask) bool { return a.voted })", "func(*ask) bool { return false })"},
		"late scripts are not scanned back":           {"scanner.go", "s.rewind(from - 1)", "_ = from"},
	} {
		t.Run(name, func(t *testing.T) {
			source := string(must(os.ReadFile(m.file)))
			if strings.Count(source, m.sound) != 1 {
				t.Fatalf("%s no longer has %q once", m.file, m.sound)
			}
			dir := t.TempDir()
			mutant, overlay := filepath.Join(dir, m.file), filepath.Join(dir, "overlay.json")
			for path, data := range map[string][]byte{
				mutant:  []byte(strings.Replace(source, m.sound, m.broken, 1)),
				overlay: must(json.Marshal(map[string]map[string]string{"Replace": {must(filepath.Abs(m.file)): mutant}})),
			} {
				if err := os.WriteFile(path, data, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, _ := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-vet=off", "-run", "^TestSimulation$", "-failfast", ".", "-seeds", "2000").CombinedOutput()
			if !strings.Contains(string(out), "with a wrong ledger") {
				t.Errorf("the simulation did not notice:\n%s", out)
			}
		})
	}
}
