// Package events makes, stores and replays a node's events.
//
// A [Builder] turns each change of the ledger into events, which are stored in the
// same write as the change. A [Log] numbers the stored events and reads them back,
// and keeps a [Cursor] for each named consumer.
//
// Nothing here is safe for concurrent use, except a [Reader].
package events
