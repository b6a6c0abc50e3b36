package api

import (
	"embed"
	"net/http"
	"path"
)

//go:embed page
var pageFolder embed.FS

// A pageFile is a part of the status page. It holds no wallet data.
type pageFile struct {
	contentType string
	content     []byte
}

func (f pageFile) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", f.contentType)
	writeBytes(w, http.StatusOK, f.content)
}

// pageFiles returns the status page's files by URL path.
func pageFiles() map[string]pageFile {
	// The system's own table is not to be trusted: Windows may call scripts plain text.
	contentTypes := map[string]string{
		".html": "text/html; charset=utf-8",
		".css":  "text/css; charset=utf-8",
		".js":   "text/javascript; charset=utf-8",
		".svg":  "image/svg+xml",
	}
	files := make(map[string]pageFile)
	entries, _ := pageFolder.ReadDir("page") // embedded files cannot fail to be read
	for _, entry := range entries {
		name := entry.Name()
		content, _ := pageFolder.ReadFile(path.Join("page", name))
		files["/"+name] = pageFile{contentType: contentTypes[path.Ext(name)], content: content}
	}
	files["/"] = files["/index.html"]
	return files
}
