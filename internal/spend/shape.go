package spend

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// A TaprootPath says how coins with a script tree will be signed: [AnyPath],
// [KeyPath], or the number of a leaf, counted from 1 as the descriptor has them.
type TaprootPath int

// The paths that are not leaves.
const (
	AnyPath TaprootPath = 0
	KeyPath TaprootPath = -1
)

// ParseTaprootPath reads "", "key" or a leaf's number.
func ParseTaprootPath(text string) (TaprootPath, error) {
	switch leaf, err := strconv.Atoi(text); {
	case text == "":
		return AnyPath, nil
	case text == "key":
		return KeyPath, nil
	case err == nil && leaf > 0:
		return TaprootPath(leaf), nil
	}
	return 0, fmt.Errorf("%.40q is not a taproot path: give key, or the number of a leaf, counting from 1", text)
}

// choose returns the paths by which e may be signed, or why there is none. The
// reason completes the words "the coin".
func (choice TaprootPath) choose(e *descriptor.Expansion) ([]path, error) {
	paths, leaves := pathsOf(e), leavesOf(e)
	switch {
	case len(leaves) == 0 || choice == AnyPath:
	case choice == KeyPath:
		if paths = slices.DeleteFunc(paths, func(p path) bool { return p.leaf != nil }); len(paths) == 0 {
			return nil, errors.New("has no key path")
		}
	case int(choice) > len(leaves):
		return nil, fmt.Errorf("has no leaf %d", choice)
	default:
		leaves = leaves[choice-1 : choice]
		paths = slices.DeleteFunc(paths, func(p path) bool { return p.leaf != &leaves[0] })
	}
	switch {
	case len(paths) > 0:
		return paths, nil
	case e.Kind == descriptor.Opaque:
		return nil, errors.New("is watched by an address that does not tell its script (watch its descriptor)")
	case len(leaves) > 0:
		return nil, errMiniscript(leaves[0].Name)
	case e.Form == descriptor.Miniscript:
		return nil, errMiniscript(e.Name)
	}
	return nil, errors.New("has a key that nobody can sign for")
}

func errMiniscript(name string) error {
	return fmt.Errorf("is locked by the miniscript %s(), which spvnode can watch but not spend", name)
}

// A shape is what all the coins of one descriptor have in common.
type shape struct {
	weight  int
	witness bool
	keyless bool  // it is watched as an address
	err     error // why it cannot be spent

	account account
}

// An account is the receiving and change branches of one spending policy.
type account struct {
	policy string
	kind   descriptor.Kind // tells apart the outputs of combo()
}

// A shapeKey tells shapes apart. The outputs of combo() differ in length.
type shapeKey struct{ branch, length int }

// shapeOf spares deriving the keys of every coin.
func (b *builder) shapeOf(p *place) *shape {
	key := shapeKey{p.Branch, len(p.script)}
	if b.shapes[key] == nil {
		b.shapes[key] = b.measure(p)
	}
	return b.shapes[key]
}

func (b *builder) measure(p *place) *shape {
	e, err := b.expand(p)
	if err != nil {
		return &shape{err: fmt.Errorf("cannot be derived (%w)", err)}
	}
	paths, err := b.TaprootPath.choose(e)
	return &shape{
		weight:  heaviest(paths).weight(),
		witness: isSegwit(e),
		keyless: e.Kind == descriptor.Opaque,
		err:     err,
		account: account{policy: b.descriptorOf(p.Branch).SpendingPolicy(), kind: e.Kind},
	}
}
