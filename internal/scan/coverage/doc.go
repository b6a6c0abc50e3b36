// Package coverage records which blocks were searched, how and by which peers,
// and works out what is left to do. It is plain data and pure functions.
//
// A [Coverage] belongs to one group of scripts that are searched for together.
// It holds [Runs] of heights, each with its [Evidence]. A [Policy] says what
// evidence the settings and today's peers ask for, and [Missing] compares the two.
//
// Evidence at a height claims that the block was searched for the group's
// scripts and for every coin that they had at that point. Whoever learns of a
// coin that was not known then must [Coverage.Clear] the heights above it.
package coverage
