package main

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
)

// earlierProgram is the spvnode that -rival names.
var earlierProgram = program{name: "spvnode-rival", pkg: spvnodeProgram.pkg}

// allowedLoss is how much worse than the rival a row may be.
const allowedLoss = 1.05

// rivalKey marks a context in which nodes run earlierProgram.
type rivalKey struct{}

func programIn(ctx context.Context) program {
	if ctx.Value(rivalKey{}) != nil {
		return earlierProgram
	}
	return spvnodeProgram
}

// againstRival turns a row into its first side, run by this spvnode and by the rival.
func (l *lab) againstRival(r row) row {
	prepare := r.prepare
	measured := r.targets
	r.targets = []target{{metric: elapsed, bound: atMost, limit: allowedLoss}}
	for _, t := range measured {
		if t.metric != elapsed && t.metric != roundTrips && t.metric != filtersPerBlock {
			r.targets = append(r.targets, target{metric: t.metric, bound: atMost, limit: allowedLoss})
		}
	}
	r.prepare = func(ctx context.Context, l *lab) (contest, error) {
		ours, err := prepare(ctx, l)
		if err != nil {
			return ours, err
		}
		// A side may keep a data directory between runs, so each has its own.
		theirs, err := prepare(ctx, l)
		if err != nil {
			return ours, err
		}
		ours.work = fmt.Sprintf("Its side %q, against the same by %s", ours.sides[0].name, l.rival)
		ours.sides[0].name = "this version"
		ours.sides[1] = side{name: l.rival, run: func(ctx context.Context) (sample, error) {
			return theirs.sides[0].run(context.WithValue(ctx, rivalKey{}, true))
		}}
		return ours, nil
	}
	return r
}

// checkOut writes a commit's files to a new folder, and leaves the checkout alone.
func (l *lab) checkOut(ctx context.Context, root, commit string) (string, error) {
	git := exec.CommandContext(ctx, "git", "-C", root, "archive", "--format=zip", "--end-of-options", commit)
	archive, err := output(git)
	if err != nil {
		return "", fmt.Errorf("-rival %s is neither a file nor a commit: %w", commit, err)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(l.dir, "rival-")
	if err != nil {
		return "", err
	}
	return dir, os.CopyFS(dir, files)
}
