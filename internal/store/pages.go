package store

import (
	"bytes"
	"fmt"

	"github.com/spvnode/spvnode/internal/chain"
)

// pageCount returns how many pages a chain of that height has stored.
func pageCount(height int32) int32 {
	if height == 0 {
		return 0
	}
	return height/chain.PageSize + 1
}

// HeaderPage returns a page of headers as it was committed.
func (s *Store) HeaderPage(index int32) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errClosed
	}
	if index < 0 || index >= pageCount(s.head.height) {
		return nil, fmt.Errorf("there is no header page %d at height %d", index, s.head.height)
	}
	page, err := s.readPage(index)
	return page, s.explain("reading", err)
}

func (s *Store) readPage(index int32) ([]byte, error) {
	page, err := s.db.get(numberedKey(kindPage, index))
	if err != nil {
		return nil, err
	}
	sum, err := s.db.get(numberedKey(kindPageSum, index))
	if err != nil {
		return nil, err
	}
	if page == nil || !bytes.Equal(sum, pageSum(page)) {
		return nil, fmt.Errorf("%w: header page %d fails its checksum", ErrDamaged, index)
	}
	return page, nil
}
