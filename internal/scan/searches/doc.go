// Package searches holds what programs look for in the chain without making a wallet
// of it. Nothing here is stored, and nothing counts for a wallet's status.
//
// A [Search] is one or two groups of scripts, each with its own coins and coverage. The
// planner and the sources treat them as they do a wallet's groups, so searches that lack
// the same blocks share one download and get the same cross-check.
//
// A search has a reader, who takes blocks in order. Three heights describe it:
//
//	passed   the reader has taken every block up to here
//	ready    nothing is missing up to here, so the reader may go on to it
//	limit    no block above this is asked for yet, so a slow reader fills no memory
package searches
