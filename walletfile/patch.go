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
	parts map[string]*node // nil until split; an array's are named by index
}

func (n *node) split() map[string]*node {
	if n.parts == nil && (n.isObject() || n.isArray()) {
		n.parts = map[string]*node{}
		for name, member := range n.members {
			n.parts[name] = &node{value: member}
		}
	}
	return n.parts
}

// get returns an empty node for a member that is absent.
func (n *node) get(name string) *node {
	if member, ok := n.split()[name]; ok {
		return member
	}
	return &node{}
}

// all yields the members by name. It does not split the node, which may have millions.
func (n *node) all(yield func(string, value) bool) {
	if n.parts == nil {
		n.members(yield)
		return
	}
	for _, name := range slices.Sorted(maps.Keys(n.parts)) {
		if !yield(name, n.parts[name].value) {
			return
		}
	}
}

// size counts the members.
func (n *node) size() int {
	count := 0
	for range n.all {
		count++
	}
	return count
}

// first returns the first element of an array.
func (n *node) first() value {
	for _, element := range n.all {
		return element
	}
	return value{}
}

// patchedFields are those of a wallet that are read, beside its keystores.
var patchedFields = []string{"wallet_type", "gap_limit", "gap_limit_for_change", "addresses", "labels", "frozen_coins"}

var errUnfitPatch = errors.New("a change recorded after the wallet does not fit it; " +
	"open and close the wallet in Electrum to merge them")

// applyPatches applies all that follows the wallet in its file.
func applyPatches(im *importer, file *node) error {
	for {
		more, err := im.nextTopValue()
		if err != nil || !more {
			return err
		}
		patch, err := im.takeValue()
		if err != nil {
			return err
		}
		if err := applyPatch(im, file, patch); err != nil {
			return err
		}
	}
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

// applyPatch applies one of the RFC 6902 operations that Electrum appends
// instead of writing the whole file again. Arrays keep their elements but not
// their order, which nothing here depends on.
func applyPatch(im *importer, file *node, v value) error {
	patch, err := im.object(v)
	if err != nil {
		return err
	}
	path := strings.Split(patch["path"].str(), "/")
	if len(path) < 2 || len(path) > 32 || path[0] != "" {
		return im.fail(v, errUnfitPatch)
	}
	path = path[1:]
	for i := range path {
		path[i] = pointerEscapes.Replace(path[i])
	}
	if !keystoreName().MatchString(path[0]) && !slices.Contains(patchedFields, path[0]) {
		return nil
	}
	name := path[len(path)-1]
	parent := file
	for _, step := range path[:len(path)-1] {
		parent = parent.get(step)
	}
	members := parent.split()
	switch op := patch["op"].str(); {
	case members == nil:
		return im.fail(v, errUnfitPatch)
	case op == "add" && parent.isArray():
		members[strconv.Itoa(len(members))] = &node{value: patch["value"]}
	case op == "add" || op == "replace":
		members[name] = &node{value: patch["value"]}
	case op == "remove" && !parent.isArray():
		delete(members, name)
	default:
		return im.fail(v, errUnfitPatch)
	}
	return nil
}
