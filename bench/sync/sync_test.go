package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/spvnode/spvnode/testnet"
)

func tinyOptions(t *testing.T, args ...string) options {
	t.Helper()
	tiny := []string{"-scale", "0.005", "-pairs", "1", "-warm-up=false", "-chart", filepath.Join(t.TempDir(), "sync.svg")}
	o, err := parseFlags(append(tiny, args...), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestEveryRowAtTinyScale(t *testing.T) {
	o := tinyOptions(t, "-rows", allRows, "-headers-peer", realPeer)
	var report strings.Builder
	if err := run(t.Context(), o, nil, &report, t.Output()); err != nil {
		t.Fatal(err)
	}
	svg, err := os.ReadFile(o.chart)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range table() {
		if len(r.targets) == 0 { // it only reports figures
			if !regexp.MustCompile(`(?m)^\| ` + r.name + ` \| [^|]+ \| \d[\d.]* m?s \|`).MatchString(report.String()) {
				t.Errorf("no time for %s in:\n%s", r.name, &report)
			}
			continue
		}
		line := regexp.MustCompile(`(?m)^\| ` + r.name + ` \|.* \| \d[\d.]*(x| MB)? \|.* \| (met|\*\*missed\*\*) \|$`)
		if !line.MatchString(report.String()) {
			t.Errorf("no verdict on %s in:\n%s", r.name, &report)
		}
		if !r.targets[0].absolute && !strings.Contains(string(svg), r.name) {
			t.Errorf("the chart lacks %s", r.name)
		}
	}
}

func TestRivalIsAnotherBuild(t *testing.T) {
	l, err := newLab(tinyOptions(t, "-rival", "HEAD"), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	defer l.close()
	if _, err := l.program(t.Context(), earlierProgram); err != nil {
		t.Skipf("this needs a git checkout: %v", err)
	}
	var report strings.Builder
	if err := l.measureRows(t.Context(), "real-birthday", &report); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(report.String(), "| bytes received at most 1.05x |") ||
		!strings.Contains(report.String(), "| real-birthday | HEAD |") {
		t.Errorf("no comparison in:\n%s", &report)
	}
	l.rival = "sync_test.go" // no program
	err = l.measureRows(t.Context(), "real-birthday", io.Discard)
	if err == nil || !strings.Contains(err.Error(), l.rival+": ") {
		t.Errorf("the rival's side did not run the rival: %v", err)
	}
}

func TestWrongFindingsFailEverySide(t *testing.T) {
	l, err := newLab(tinyOptions(t), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	defer l.close()
	w, err := l.world(t.Context(), plan{Shape: testnet.Shape{Blocks: 20, Txs: 2, Payments: 3, Sweeps: 1}, scripted: 1})
	if err != nil {
		t.Fatal(err)
	}
	addresses, err := l.addressFile(w, lookAhead)
	if err != nil {
		t.Fatal(err)
	}
	headerClient := l.headerClient(w)
	// The truth gains a payment that the peer's chain lacks.
	w.chain = testnet.NewChain(testnet.ChainOptions{})
	w.chain.Mine(w.chain.Pay(w.wallet.Script(0, 9), 1234))
	extra := w.chain.Truth(w.wallet.Scripts()...)
	w.truth.History = append(w.truth.History, extra.History...)
	w.truth.Coins = append(w.truth.Coins, extra.Coins...)
	w.truth.Balance += extra.Balance
	w.truth.Tip = extra.Tip

	for _, c := range []struct {
		side side
		want []string
	}{
		{
			l.descriptorSync("spvnode", w, w.peers),
			[]string{"wrong tip", "wrong balance", "1 missing from the history", "1 missing from the coins"},
		},
		{l.neutrino(w, addresses, w.peers), []string{"wrong tip", "wrong balance", "1 missing from the history"}},
		{l.bareClient(w, w.peers[0]), []string{"wrong tip", "1 missing from the matches"}},
		{headerClient, []string{"wrong tip"}},
	} {
		_, err := c.side.run(t.Context())
		for _, want := range c.want {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", c.side.name, err, want)
			}
		}
	}
}

func TestPairsAlternateAndGiveTheMedianRatio(t *testing.T) {
	var order string
	scripted := func(name string, times ...float64) side {
		return side{name: name, run: func(context.Context) (s sample, _ error) {
			order += name
			s[elapsed] = times[0]
			times = times[1:]
			return s, nil
		}}
	}
	l := &lab{options: options{pairs: 3, warmUp: true, scale: 1}, log: io.Discard}
	r := l.measure(t.Context(), row{
		prepare: func(context.Context, *lab) (contest, error) {
			return contest{sides: [2]side{scripted("a", 99, 2, 30, 8), scripted("b", 1, 1, 10, 16)}}, nil
		},
		targets: []target{
			{metric: elapsed, bound: atMost, limit: 2},
			{metric: elapsed, bound: under, limit: 2},
			{metric: elapsed, bound: atMost, limit: 2, everyRun: true},
			{metric: elapsed, bound: atLeast, limit: 1},
			{metric: memory, bound: under, limit: megabyte, absolute: true},
		},
	})
	if order != "abbaabba" {
		t.Errorf("ran in the order %s", order)
	}
	failed := result{row: row{targets: r.targets[:1]}, err: errors.New("wrong balance")}
	report := markdown(l.options, []result{r, failed})
	for _, want := range []string{
		"time at most 2x | 2.000x | 0.500x to 3.000x | met", // the ratio of the medians is 0.8
		"time at most 2x in every run | 3.000x | 0.500x to 3.000x | **missed**",
		"time under 2x | 2.000x | 0.500x to 3.000x | **missed**",
		"time at least 1x less | 0.500x | 0.333x to 2.000x | **missed**",
		"- | - | not measured",
		"time at most 2x | - | - | **failed**",
	} {
		if !strings.Contains(report, want) {
			t.Errorf("no %q in:\n%s", want, report)
		}
	}
}

func TestPeakMemoryIsTheChildsOwn(t *testing.T) {
	const size = 200 * megabyte
	ballast := slices.Repeat([]byte{1}, size)
	l, err := newLab(tinyOptions(t), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	defer l.close()
	c, err := millionHeaders(t.Context(), l)
	if err != nil {
		t.Fatal(err)
	}
	s, err := c.sides[1].run(t.Context())
	runtime.KeepAlive(ballast)
	if err != nil || s[memory] > size/4 {
		t.Errorf("the header client peaked at %s: %v", memory.format(s[memory]), err)
	}
}

func TestServeMeasuresOnRequest(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	o := tinyOptions(t, "-serve", "-rows", "peers")
	printed, stdout := io.Pipe()
	go func() { stdout.CloseWithError(run(ctx, o, strings.NewReader("peers -pairs 2\n"), stdout, t.Output())) }()
	var all string
	lines := bufio.NewScanner(printed)
	for lines.Scan() {
		all += lines.Text() + "\n"
		if lines.Text() == "Serving." {
			stop()
		}
	}
	for _, want := range []string{
		"spvnode watch add 'wpkh(tpub", "spvnode sync --connect 127.0.0.1:", "| peers | one peer |", "Medians of 2 pairs",
	} {
		if !strings.Contains(all, want) {
			t.Errorf("no %q in:\n%s%v", want, all, lines.Err())
		}
	}
}

func TestFlags(t *testing.T) {
	for list, want := range map[string]int{allRows: 34, usualRows: 27, "bloom": 2, "bloom,bloom-long,peers": 3} {
		if rows, err := pickRows(list); err != nil || len(rows) != want {
			t.Errorf("%s picks %d rows, want %d: %v", list, len(rows), want, err)
		}
	}
	for _, args := range []string{"-rows=blo", "-rows=", "-pairs=0", "-scale=0", "-scale=NaN", "-headers-peer=core", "bloom"} {
		var stderr strings.Builder
		if _, err := parseFlags([]string{args}, &stderr); err == nil || stderr.Len() == 0 {
			t.Errorf("%s: got %v, and printed %q", args, err, &stderr)
		}
	}
}
