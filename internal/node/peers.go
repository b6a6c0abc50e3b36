package node

import (
	"context"
	"slices"
	"time"
)

const (
	// dropPause keeps discovery from dialling a dropped peer again at once.
	dropPause = 10 * time.Minute
	banPause  = 24 * time.Hour
)

// A peerChange is one call of AddPeer, DropPeer or BanPeer. A run keeps them, since a repair
// or a restore connects it anew from its options.
type peerChange struct {
	action peerAction
	addr   string
}

type peerAction int

const (
	addPeer peerAction = iota
	dropPeer
	banPeer
)

// AddPeer names one more peer for the run under way.
func (n *Node) AddPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, peerChange{action: addPeer, addr: addr})
}

// DropPeer disconnects a peer, and forgets that it was named.
func (n *Node) DropPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, peerChange{action: dropPeer, addr: addr})
}

// BanPeer is [Node.DropPeer] for a peer whose answers are no longer to be believed.
func (n *Node) BanPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, peerChange{action: banPeer, addr: addr})
}

// changePeers makes a change once the node is running. A run that is hanging up dials
// nobody, so it leaves a new peer to the next run.
func (n *Node) changePeers(ctx context.Context, change peerChange) error {
	err := n.Wait(ctx, func(s *State) (bool, error) {
		if !s.Running() {
			return false, nil
		}
		if change.action == addPeer && !s.run.connected {
			return false, nil
		}
		if err := s.applyPeerChange(s.run, change); err != nil {
			return true, Invalid(err)
		}
		others := slices.DeleteFunc(s.run.peerChanges, func(earlier peerChange) bool { return earlier == change })
		s.run.peerChanges = append(others, change)
		return true, nil
	})
	if err == nil {
		n.stepNow()
	}
	return err
}

// applyPeerChange fails on a bad address.
func (s *State) applyPeerChange(r *run, change peerChange) error {
	var err error
	switch change.action {
	case addPeer:
		err = r.peers.Add(change.addr)
	case dropPeer:
		_, err = r.peers.Remove(change.addr, dropPause, false)
	case banPeer:
		err = s.ban(r, change.addr)
	}
	if err != nil {
		return err
	}
	s.Scanner.Named(r.peers.Named())
	return nil
}

func (s *State) ban(r *run, addr string) error {
	spellings, err := r.peers.Remove(addr, banPause, true)
	if err != nil {
		return err
	}
	for _, spelling := range spellings {
		s.Scanner.Ban(spelling, "the program that runs the node banned it")
	}
	r.addressBookDue = time.Time{}
	return nil
}
