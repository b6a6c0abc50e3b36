// Package compat holds the tests that keep what a release promised to scripts: its
// commands, flags, routes and JSON fields. A release's lists in testdata say the least
// that must be there, so an addition needs no change to them. Never edit them.
//
// To record a new release, copy the latest folder to its name, add what is new to
// session.txt, and run the tests with -record NAME.
//
// Exported Go names are checked by .ci/apidiff, and stored data by the root package.
package compat
