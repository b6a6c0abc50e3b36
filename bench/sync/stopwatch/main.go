// Stopwatch runs a command and writes three numbers to a file: the elapsed and
// the processor time in nanoseconds, and the peak resident memory in bytes.
//
//	stopwatch FILE COMMAND [ARGUMENT...]
//
// Linux starts a child's peak at its parent's, so the parent must be this small
// program and not the harness, which holds whole chains. The command is killed
// if standard input closes, as it does when the harness ends.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 2 {
		return errors.New("usage: stopwatch FILE COMMAND [ARGUMENT...]")
	}
	cmd := exec.Command(args[1], args[2:]...)
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		_ = cmd.Process.Kill() // fails only if it has ended
	}()
	if err := cmd.Wait(); err != nil {
		return err
	}
	elapsed := time.Since(began)
	state := cmd.ProcessState
	reading := fmt.Appendf(nil, "%d %d %d\n", elapsed, state.UserTime()+state.SystemTime(), peakMemory(state))
	return os.WriteFile(args[0], reading, 0o600)
}
