package node

import (
	"context"
	"net"
	"strings"
	"time"
)

const (
	// dropPause keeps discovery from dialling a dropped peer again at once.
	dropPause = 10 * time.Minute
	banPause  = 24 * time.Hour
)

// AddPeer names one more peer for the run under way.
func (n *Node) AddPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, func(s *State) error { return s.run.peers.Add(addr) })
}

// DropPeer disconnects a peer, and forgets that it was named.
func (n *Node) DropPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, func(s *State) error { return s.run.peers.Remove(addr, dropPause, false) })
}

// BanPeer is [Node.DropPeer] for a peer whose answers are no longer to be believed.
func (n *Node) BanPeer(ctx context.Context, addr string) error {
	return n.changePeers(ctx, func(s *State) error {
		if err := s.run.peers.Remove(addr, banPause, true); err != nil {
			return err
		}
		if _, _, err := net.SplitHostPort(addr); err != nil {
			addr = net.JoinHostPort(strings.Trim(addr, "[]"), s.Params.DefaultPort)
		}
		s.Scanner.Ban(addr, "the program that runs the node banned it")
		s.run.addressBookDue = time.Time{}
		return nil
	})
}

// changePeers calls change once the node is running. Its error means a bad address.
func (n *Node) changePeers(ctx context.Context, change func(*State) error) error {
	err := n.Wait(ctx, func(s *State) (bool, error) {
		if !s.Running() {
			return false, nil
		}
		if err := change(s); err != nil {
			return true, Invalid(err)
		}
		s.Scanner.Named(s.run.peers.Named())
		return true, nil
	})
	if err == nil {
		n.stepNow()
	}
	return err
}
