package store

import (
	"bytes"
	"encoding/binary"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/wallet"
)

// A labelTally is what a lazy store must know of its labels to leave them unread. A clean
// close stores it.
type labelTally struct {
	digest uint64 // their part of digests.user

	// unusual is set if a label may be stored under another spelling than its usual one,
	// so that a read by its key would miss it.
	unusual bool
}

func (t *labelTally) noteSpelling(l wallet.Label) {
	if !label.IsRemoval(l) && !label.HasUsualSpelling(l) {
		t.unusual = true
	}
}

// encode ties the tally to the user data that h describes. It returns nil if the labels
// cannot be left unread.
func (t *labelTally) encode(h *head) []byte {
	if t.unusual {
		return nil
	}
	return appendNumbers(nil, t.digest, hashNumbers(t.digest, h.user))
}

// readLabelTally returns false unless one is stored for the user data that h describes.
func (db *database) readLabelTally(h *head) (tally labelTally, found bool, err error) {
	value, err := db.get(labelTallyKey)
	if len(value) < 8 {
		return labelTally{}, false, err
	}
	tally.digest = binary.BigEndian.Uint64(value)
	return tally, bytes.Equal(value, tally.encode(h)), nil
}

// Label returns the label that is stored under exactly that type and reference, or the zero Label.
func (s *Store) Label(labelType, ref string) (wallet.Label, error) {
	var found wallet.Label
	err := s.reading(func() error {
		value, err := s.db.get(labelKey(&wallet.Label{Type: labelType, Ref: ref}))
		if value != nil {
			found, err = decodeLabel(value)
		}
		return err
	})
	return found, err
}

// Labels returns every label, in no useful order. It fails unless they are exactly those
// that were committed.
func (s *Store) Labels() ([]wallet.Label, error) {
	var labels []wallet.Label
	err := s.reading(func() error {
		var found digests
		err := each(s.db, kinds(kindLabel, kindLabel), func(key, value []byte) error {
			found.add(string(key), value)
			l, err := decodeLabel(value)
			labels = append(labels, l)
			return err
		})
		if err == nil && found.user != s.labels.digest {
			return errDigest
		}
		return err
	})
	return labels, err
}
