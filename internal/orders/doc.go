// Package orders keeps a shop's orders, and derives the state of each from the ledger.
// It does no I/O beyond reading its [Storage], and has no clock.
//
// An [Order] is what the shop asked for. Its [State] follows from that, the time, and
// the verdict of package paid on its address, so partial, late and excess payments,
// replacements and reorgs need no case of their own.
//
// A [Book] keeps the latest state of every order in an index, so that listing orders
// and taking a block cost by what they concern and not by how many orders there are.
// The index can be built again from the orders and the ledger.
package orders
