package descriptor

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// Annotations are what BIP393 lets a descriptor say of its wallet. Those that
// it does not give are zero.
type Annotations struct {
	Height int32 // of the first payment, or earlier
	Gap    uint32
}

// Unwrap verifies a descriptor's checksum, if it has one, and returns the
// descriptor without checksum, annotations and spaces. It checks nothing else.
func Unwrap(text string) (body string, a Annotations, err error) {
	written, checksum, hasChecksum := strings.Cut(text, "#")
	// Mail and paper wrap long descriptors, and no part of one holds a space.
	body = withoutSpace(written)
	if hasChecksum && !checksumMatches(body, withoutSpace(checksum)) && !checksumMatches(written, checksum) {
		return "", a, errors.New("the descriptor's checksum does not match: " +
			"it was mistyped or edited; copy it again from the wallet")
	}
	body, query, annotated := strings.Cut(body, "?")
	if annotated {
		a, err = parseAnnotations(query)
	}
	return body, a, err
}

// AnnotationsOf returns those of an item that [Parse] accepts.
func AnnotationsOf(item string) Annotations {
	if !strings.Contains(item, "?") || isURI(strings.TrimFunc(item, isBlank)) {
		return Annotations{}
	}
	_, a, _ := Unwrap(strings.TrimFunc(item, isBlank))
	return a
}

var annotation = lazy.Regexp(`^([a-z]+)=(0|[1-9][0-9]*)$`)

func parseAnnotations(query string) (a Annotations, err error) {
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		match := annotation().FindStringSubmatch(pair)
		if match == nil || seen[match[1]] {
			return Annotations{}, errors.New("a descriptor's annotations are distinct names with whole numbers, " +
				"like ?bh=800000&gl=30")
		}
		seen[match[1]] = true
		n, err := strconv.ParseInt(match[2], 10, 32)
		switch {
		case match[1] != "bh" && match[1] != "gl":
		case err != nil:
			return Annotations{}, fmt.Errorf("the annotation %s is over %d", match[1], math.MaxInt32)
		case match[1] == "bh":
			a.Height = int32(n)
		default:
			a.Gap = uint32(n)
		}
	}
	return a, nil
}

// parseDescriptor returns one Descriptor for each path in text.
func parseDescriptor(text string, net *chaincfg.Params) ([]*Descriptor, string, error) {
	body, _, err := Unwrap(text)
	if err != nil {
		return nil, "", err
	}
	if inner, ok := soleArgument(body, "addr("); ok {
		script, canonical, err := decodeAddress(inner, net)
		if err != nil {
			return nil, "", err
		}
		// A stored address is canonical already, and is not copied.
		if canonical != inner || len(text) != len(body)+1+checksumLength || text[len(body)] != '#' {
			text = withChecksum("addr(" + canonical + ")")
		}
		return []*Descriptor{{text: text, script: string(script)}}, "", nil
	}
	if inner, ok := soleArgument(body, "raw("); ok {
		return parseRaw(inner)
	}
	if err := checkNesting(body); err != nil {
		return nil, "", err
	}

	var descriptors []*Descriptor
	for path := 0; ; path++ {
		p := descriptorParser{rest: body, net: net, path: path}
		root, err := p.fragment(atTop)
		if err != nil {
			return nil, "", err
		}
		if p.rest != "" {
			return nil, "", errors.New("text follows the descriptor's closing bracket; give one descriptor at a time")
		}
		d := &Descriptor{
			text:   withChecksum(p.canonical.String()),
			root:   root,
			ranged: p.rangedKeys > 0,
			change: p.isChange(),
		}
		if p.paths == 0 && p.changeKeys > 0 && !d.change { // as with /1/* beside /3/*
			other, otherIsChange := d.OtherBranch()
			d.change = other != "" && !otherIsChange
		}
		descriptors = append(descriptors, d)
		if path+1 >= p.paths {
			if p.pathlessKey && p.rangedKeys == 0 {
				return descriptors, "the extended key has no path, so it stands for one key only; " +
					"write /<0;1>/* after it to watch the whole account", nil
			}
			return descriptors, "", nil
		}
	}
}

func soleArgument(body, opening string) (string, bool) {
	inner, opened := strings.CutPrefix(body, opening)
	inner, closed := strings.CutSuffix(inner, ")")
	return inner, opened && closed
}

func parseRaw(digits string) ([]*Descriptor, string, error) {
	script, err := hex.DecodeString(digits)
	if err != nil || len(script) == 0 {
		return nil, "", errors.New("raw() takes a script as an even number of hex digits")
	}
	if len(script) > txscript.MaxScriptSize {
		return nil, "", fmt.Errorf("the script in raw() is over %d bytes and could never be spent", txscript.MaxScriptSize)
	}
	note := "the script in raw() pushes no data, or is malformed, so a bloom filter (BIP37) cannot match payments to it"
	if pushes, err := txscript.PushedData(script); err == nil {
		for _, data := range pushes {
			if len(data) > 0 {
				note = ""
			}
		}
	}
	d := &Descriptor{text: withChecksum("raw(" + hex.EncodeToString(script) + ")"), script: string(script)}
	return []*Descriptor{d}, note, nil
}

// ErrTooDeep is the error for a descriptor with too many brackets inside each other.
var ErrTooDeep = fmt.Errorf("the descriptor is nested too deeply: the nesting limit is %d", maxNesting)

func checkNesting(body string) error {
	depth := 0
	for i := range len(body) {
		switch body[i] {
		case '(', '{':
			depth++
			if depth > maxNesting {
				return ErrTooDeep
			}
		case ')', '}':
			depth--
		}
	}
	if depth != 0 {
		return errors.New("the descriptor's brackets do not balance: part of it is missing; copy it again, in quotes")
	}
	return nil
}
