package walletfile

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A node is a JSON value that patches can change. It is split only when looked
// into, as most of a wallet file is history that is never read.
type node struct {
	value
	members map[string]*node // an array's are named by index
}

func (n *node) split() map[string]*node {
	if n.members == nil && (n.isObject() || n.isArray()) {
		n.members = map[string]*node{}
		children := n.children()
		for i, child := range children {
			if n.isArray() {
				n.members[strconv.Itoa(i)] = &node{value: child}
			} else if i%2 == 1 {
				n.members[children[i-1].str()] = &node{value: child}
			}
		}
	}
	return n.members
}

// get returns an empty node for a member that is absent.
func (n *node) get(name string) *node {
	if member, ok := n.split()[name]; ok {
		return member
	}
	return &node{}
}

func (n *node) names() []string { return slices.Sorted(maps.Keys(n.split())) }

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

// applyPatch applies one of the RFC 6902 operations that Electrum appends
// instead of writing the whole file again. Arrays keep their elements but not
// their order, which nothing here depends on.
func applyPatch(im *intake, file *node, v value) error {
	patch, err := im.object(v)
	if err != nil {
		return err
	}
	unfit := errors.New("a change recorded after the wallet does not fit it; open and close the wallet in Electrum to merge them")
	path := strings.Split(patch["path"].str(), "/")
	if len(path) < 2 || len(path) > 32 || path[0] != "" {
		return im.fail(v, unfit)
	}
	path = path[1:]
	for i := range path {
		path[i] = pointerEscapes.Replace(path[i])
	}
	if !keystoreName().MatchString(path[0]) && !slices.Contains([]string{"wallet_type", "gap_limit", "gap_limit_for_change", "addresses", "labels", "frozen_coins"}, path[0]) {
		return nil
	}
	parent, name := file, path[len(path)-1]
	for _, step := range path[:len(path)-1] {
		parent = parent.get(step)
	}
	members := parent.split()
	switch op := patch["op"].str(); {
	case members == nil:
		return im.fail(v, unfit)
	case op == "add" && parent.isArray():
		members[strconv.Itoa(len(members))] = &node{value: patch["value"]}
	case op == "add" || op == "replace":
		members[name] = &node{value: patch["value"]}
	case op == "remove" && !parent.isArray():
		delete(members, name)
	default:
		return im.fail(v, unfit)
	}
	return nil
}
