// Package plan decides what to ask of which peer. It is pure: each function takes a
// [Snapshot] of plain data, changes nothing and calls nobody back.
//
// [Policy] turns the settings and today's peers into the evidence that each block needs.
// [Connections] says how many strangers to keep, and which to replace. [Next] returns one
// assignment, and is called again with a new snapshot until there is none. It works so:
//
//  1. A round makes a worker of each peer that can serve blocks, quickest first, with a
//     role in the search by merkle blocks (roles.go).
//  2. An inquiry, for one worker and one method, finds each group's open blocks: those
//     where the worker's answer is needed, and not already on its way from someone. A
//     group that has some is a candidate (open.go).
//  3. One batch of those is chosen, for as many groups as lack it (batch.go).
//  4. The batch is cut to what the worker can finish soon, and fetched as whole blocks
//     where that costs less (next.go, costs.go).
//
// No task is ever taken back. A peer that is overdue, or much slower than an idle one, is
// just no longer relied on, so its blocks are open to others ([inquiry.reliesOn]).
//
// A block is searched for the coins that are known when it is asked for, so a coin that
// is found makes every merkle block above it worthless. That is why unsearched blocks are
// handed out from the bottom, and only a little way ahead.
package plan
