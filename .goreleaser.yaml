# Run this through packaging/release, which sets the version and writes the man page.
#
# Every date in a release is the commit's, and every owner and mode is stated, so that
# two builds of one commit with one version of Go are the same to the byte.
version: 2
project_name: spvnode

snapshot:
  version_template: "{{ .Env.SPVNODE_VERSION }}"

builds:
  - main: ./cmd/spvnode
    targets: [linux_amd64, linux_arm64, darwin_amd64, darwin_arm64, windows_amd64, windows_arm64]
    env: [CGO_ENABLED=0, GOFLAGS=-mod=readonly, GOWORK=off]
    flags: [-trimpath, -buildvcs=false]
    ldflags: [-s -w -buildid=]
    mod_timestamp: "{{ .CommitTimestamp }}"

archives:
  - formats: [tar.gz]
    format_overrides:
      - goos: windows
        formats: [zip]
    wrap_in_directory: true
    builds_info:
      owner: root
      group: root
      mode: 0755
      mtime: "{{ .CommitDate }}"
    files:
      - src: LICENSE
        info: &document
          owner: root
          group: root
          mode: 0644
          mtime: "{{ .CommitDate }}"
      - src: README.md
        info: *document
      - src: CONTRIBUTING.md
        info: *document
      - src: docs/*
        info: *document
      - src: build/release/spvnode.1
        strip_parent: true
        info: *document
      - src: packaging/spvnode.service
        strip_parent: true
        info: *document

nfpms:
  - formats: [deb]
    file_name_template: "{{ .ConventionalFileName }}"
    maintainer: "{{ .Env.SPVNODE_MAINTAINER }}"
    license: ISC
    section: net
    priority: optional
    description: |-
      Bitcoin light client and watch-only wallet
      It follows a wallet's addresses or public keys by asking ordinary Bitcoin
      nodes, with no indexing server and no copy of the chain. It never holds a
      private key.
    dependencies: [adduser]
    recommends: [ca-certificates]
    mtime: "{{ .CommitDate }}"
    scripts:
      postinstall: packaging/debian/postinst
      preremove: packaging/debian/prerm
      postremove: packaging/debian/postrm
    contents:
      - src: packaging/spvnode.service
        dst: /usr/lib/systemd/system/spvnode.service
        file_info: &installed
          mode: 0644
          mtime: "{{ .CommitDate }}"
      - src: build/release/spvnode.1.gz
        dst: /usr/share/man/man1/spvnode.1.gz
        file_info: *installed
      - src: build/release/spvnode.bash
        dst: /usr/share/bash-completion/completions/spvnode
        file_info: *installed
      - src: build/release/spvnode.zsh
        dst: /usr/share/zsh/vendor-completions/_spvnode
        file_info: *installed
      - src: build/release/spvnode.fish
        dst: /usr/share/fish/vendor_completions.d/spvnode.fish
        file_info: *installed
      - src: LICENSE
        dst: /usr/share/doc/spvnode/copyright
        file_info: *installed
      - src: README.md
        dst: /usr/share/doc/spvnode/README.md
        file_info: *installed
      - src: CONTRIBUTING.md
        dst: /usr/share/doc/spvnode/CONTRIBUTING.md
        file_info: *installed
      - src: docs/*
        dst: /usr/share/doc/spvnode/docs/
        file_info: *installed

checksum:
  name_template: SHA256SUMS

changelog:
  disable: true

release:
  disable: true
