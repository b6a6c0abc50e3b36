// Package peers keeps what the scan knows of its peers, and collects the messages
// to send them and the connections to drop.
//
// The facts about a [Peer] are its tip, its [Speed], its requests in flight and the
// record of its address. [Peer.State] turns them into the one answer to "is this
// peer any good?".
//
// Every request goes through the peer's tracker (tracker.go), so every request has
// a deadline. Peers handle messages in order and often say nothing of what they
// cannot serve, so a ping shows how far one has come: once its pong is here, what was
// asked before it and is still unanswered has been skipped.
//
// A peer that is silent for a second is pinged. After the timeout it is [Overdue], and
// others repeat its work. After three and a half timeouts it is dropped. One that is slow
// but answers is not dropped here: package plan gives it less.
package peers
