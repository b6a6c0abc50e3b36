// Package coverage records which blocks were searched, how and on whose word,
// and works out what is left to do. It is plain data and pure functions.
//
// A [Coverage] belongs to one cohort: scripts that are searched for together.
// It holds [Runs] of heights, each with its [Evidence]. A [Policy] says what
// evidence the settings and today's peers ask for, and [Missing] compares the
// two. Nothing else decides whether a wallet is synced.
//
// Evidence at a height claims that the block was searched for the cohort's
// scripts and for every coin that they had at that point. Whoever learns of a
// coin that was not known then must [Coverage.Clear] the heights above it.
package coverage
