// Package node is the engine behind the root package: it opens and repairs the
// store, runs the scanner against peers, and commits what that finds.
//
// All that is loaded from the store is one [State], behind one lock. There are four
// ways in:
//
//   - [Read] looks at the state. Its function may run again after a repair.
//   - [Update] changes it. Its function runs once, and what it changed is stored
//     in one write with the scanner's answer and the events.
//   - [UpdateInStages] does slow work, such as deriving keys, between a read and
//     an update, without the lock.
//   - [Node.Wait] blocks until a condition on the state holds.
//
// Data goes one way: from peers to the scanner (run.go), into one store batch
// (step.go), and only then to peers and to those who wait.
//
// What may be called paid is decided by package paid, on the facts in trust.go.
package node
