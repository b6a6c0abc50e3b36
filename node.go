package spvnode

import (
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/node"
)

// A Node is an open data directory. It is safe for concurrent use: watches can
// be added and the ledger read while it syncs.
type Node struct {
	engine       *node.Node
	engineHandle // lets the module's servers reach the engine
}

// Open opens the network's folder in the data directory, creating it if need be.
// It contacts nobody.
func Open(cfg Config) (*Node, error) {
	params, err := cfg.Params()
	if err != nil {
		return nil, invalid(err)
	}
	dir, err := cfg.Dir()
	if err != nil {
		return nil, err
	}
	engine, err := node.Open(node.Config{Params: params, Dir: dir, Log: cfg.Log, Hooks: hooks.Of(&cfg)})
	if err != nil {
		return nil, err
	}
	return newNode(engine), nil
}

func newNode(engine *node.Node) *Node { return &Node{engine: engine, engineHandle: engine.Handle()} }

// Close ends a Sync or Run under way, and releases the data directory.
func (n *Node) Close() error { return n.engine.Close() }
