//go:build !linux

package testnet

import "os/exec"

// dieWithParent does nothing: only Linux offers it to an unprivileged parent
// without help from the child.
func dieWithParent(*exec.Cmd) {}
