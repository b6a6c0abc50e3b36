// Package cli is the spvnode command: arguments in, text or JSON out.
//
// [Main] builds the tree of commands, moves each flag to the command that it
// belongs to, and runs that command's action with an invocation: its arguments,
// its settings (flag, else variable, else config file) and its output.
//
// An action reaches the node through a backend, which an opener finds: the store
// itself or, while `spvnode run` holds that, the daemon's API. Results go through a
// printer to standard output, and everything else to the console on standard error.
// Text that spvnode did not write passes through package safetext on the way to either.
package cli
